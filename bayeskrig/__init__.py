"""Maps over time, with honest error bars, from a few sensors and an imperfect simulator.

The names are listed in __init__.pyi, and imported on first use, so that `bayeskrig --help` need
not wait for SciPy.
"""

import lazy_loader

__version__ = "1.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
