from .netcdf import load as load
from .netcdf import save as save
from .slick import export_slick as export_slick
from .spreadsheets import read_dives as read_dives
from .spreadsheets import read_fishery as read_fishery
