import importlib
import sys
import textwrap

import pytest


@pytest.fixture
def modules(tmp_path, monkeypatch):
    """Writes modules as a user's files, and imports the last."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
        for new in sources.keys() - names:  # another test may have left a module of that name
            sys.modules.pop(new, None)
        names.update(sources)
        importlib.invalidate_caches()
        return importlib.import_module(list(sources)[-1])

    yield write
    for name in names:
        sys.modules.pop(name, None)
