from .bandits.equivalence import to_bandit as to_bandit
from .bandits.equivalence import to_tax as to_tax
from .bandits.gittins import gittins_index as gittins_index
from .bandits.gittins import stopping_set as stopping_set
from .bandits.gittins import tax_index as tax_index
from .bandits.scheduler import Scheduler as Scheduler
from .bandits.value import optimal_value as optimal_value
from .models.arms import ContinuousArm as ContinuousArm
from .models.arms import MarkovArm as MarkovArm
from .models.arms import SemiMarkovArm as SemiMarkovArm
from .models.ensembles import join_arms as join_arms
from .models.errors import ConvergenceError as ConvergenceError
from .models.errors import ModelError as ModelError
from .models.exploration import ExploredArm as ExploredArm
from .models.exploration import explore_arm as explore_arm
from .models.hidden import HiddenMarkovArm as HiddenMarkovArm
from .models.hidden import hidden_markov_arm as hidden_markov_arm
from .models.indices import Indices as Indices
from .models.network import QueueNetwork as QueueNetwork
from .models.policies import AgeCurve as AgeCurve
from .models.policies import AgePolicy as AgePolicy
from .models.policies import StatePolicy as StatePolicy
from .models.policies import WorkList as WorkList
from .models.restless import RestlessArm as RestlessArm
from .simulation.arms import ArmSimulation as ArmSimulation
from .simulation.arms import simulate_arms as simulate_arms

__version__: str
