"""Complete, coherent, traceable tables from incomplete statistical returns.

Each job is a subpackage: `hotels`, `crops`, `sequences`, `tables` and `second_phase`.
"""

from imputation_pipeline.errors import CheckFailed, InputError

__version__ = "1.0.0"
__all__ = ["CheckFailed", "InputError", "__version__"]
