"""An optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sktbm._extras import import_extra


@contextmanager
def progress(verbose: bool, title: str, unit: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that counts one step and shows a note beside the count."""
    if not verbose:
        yield lambda note: None
        return
    with import_extra("tqdm.auto", "progress").tqdm(desc=title, unit=unit) as bar:

        def advance(note: str) -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update()

        yield advance
