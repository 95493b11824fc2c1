"""The tests that take the `xp` fixture, with CuPy behind it."""
# ruff: noqa: F403

from tests.api.test_results import *
from tests.api.test_spectrogram import *
from tests.api.test_spectrum import *
from tests.api.test_welch import *
from tests.engine.test_channels import *
from tests.engine.test_events import *
from tests.estimator.test_breaks import *
from tests.estimator.test_check import *
from tests.estimator.test_csd_matrix import *
from tests.estimator.test_envelope import *
from tests.estimator.test_gaps import *
from tests.estimator.test_halfwidth import *
from tests.estimator.test_lines import *
from tests.estimator.test_pairs import *
from tests.estimator.test_pairs_with_gaps import *
from tests.estimator.test_paper import *
from tests.estimator.test_pooling import *
from tests.estimator.test_power import *
from tests.estimator.test_smoothing import *
from tests.estimator.test_tapers import *
from tests.estimator.test_transfer import *
