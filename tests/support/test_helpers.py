import os

import pytest

from bsde_cli.support.helpers import helpers


def test_work_is_done_elsewhere_and_a_fault_is_raised_here():
    with helpers(1, []) as others:
        helper = others.begin(os.getpid)()
        assert helper != os.getpid()
        with pytest.raises(ValueError, match="invalid literal"):
            others.begin(int, "x")()
        assert others.begin(os.getpid)() == os.getpid()  # that fault ended the helper
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)
