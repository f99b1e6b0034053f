from .models.errors import ConvergenceError as ConvergenceError
from .models.errors import ModelError as ModelError
from .models.indices import Indices as Indices
from .models.restless import RestlessArm as RestlessArm

__version__: str
