"""Tests that need more of the machine than `make test` installs."""

import os
import shutil

import pytest

# Debian keeps daemons and `ip` off an ordinary user's PATH.
PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])


def unavailable(reason):
    """Skip the test, unless this run has to test everything, as CI does."""
    if os.environ.get("PWG_TEST_EVERYTHING"):
        pytest.fail(reason)
    pytest.skip(reason)


def require(*programs):
    if missing := [name for name in programs if not shutil.which(name, path=PATH)]:
        unavailable(f"{', '.join(missing)} not installed; .ci/run installs what this test needs")
