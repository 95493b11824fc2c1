"""The checks of tests/portable, with CuPy behind the `xp` fixture."""
# ruff: noqa: F403

from tests.portable.test_breaks import *
from tests.portable.test_channels import *
from tests.portable.test_gaps import *
from tests.portable.test_lines import *
from tests.portable.test_multitaper import *
from tests.portable.test_rules import *
from tests.portable.test_smoother import *
from tests.portable.test_spectrum import *
