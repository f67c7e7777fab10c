from .controls import choice as choice
from .controls import slider as slider
from .explorer import explore as explore
from .game import TacGame as TacGame
from .notes import summary_table as summary_table
from .panel import LivePanel as LivePanel
from .rule_controls import sliders_for as sliders_for
