"""Read a fishery's record, or its dive records, from files as people save them."""

from mse_lib.formats.spreadsheets.dives import read_dives
from mse_lib.formats.spreadsheets.yearly import read_fishery

__all__ = ["read_dives", "read_fishery"]
