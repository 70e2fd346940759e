"""A progress bar for a terminal or a notebook."""

import sys
from typing import Any


def progress_bar(total: int, unit: str, shown: bool) -> Any:
    from tqdm.auto import tqdm

    drawn = shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(total=total, unit=unit, leave=False, disable=not drawn)
