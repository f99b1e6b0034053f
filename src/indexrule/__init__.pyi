from .models.errors import ConvergenceError as ConvergenceError
from .models.errors import ModelError as ModelError

__version__: str
