"""Tests that need more than `.[test]` are skipped without it, or fail where extras are required."""

import importlib.util
import os

import pytest


def lacking(what):
    (pytest.fail if os.environ.get("PROJCAL_REQUIRE_EXTRAS") == "1" else pytest.skip)(f"needs {what}")


def need(*modules):
    for module in modules:
        if importlib.util.find_spec(module) is None:
            lacking(f"{module}; see docs/development.md")
