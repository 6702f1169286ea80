"""Replace files whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from projcal.errors import OutputError


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file beside its place first, and only then move them all in."""
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.part") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path].write_bytes(content.encode() if isinstance(content, str) else content)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Choose another place with -o.") from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
