"""What an sktime estimator needs to be a scikit-learn estimator too, and to be saved safely."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any, Self

from skbase._exceptions import NotFittedError as SkbaseNotFittedError
from sklearn.exceptions import NotFittedError as SklearnNotFittedError
from sktime.exceptions import NotFittedError as SktimeNotFittedError

from ._files import Output, PathLike, write_files
from ._stored import Storable, pickled_class

_NOT_FITTED = tuple(dict.fromkeys([SktimeNotFittedError, SkbaseNotFittedError]))


class NotFittedError(SklearnNotFittedError, *_NOT_FITTED):  # type: ignore[misc]
    """Caught by handlers of either library's error."""


class SklearnCompatible(Storable):
    """Mixin that goes before the sktime base class; scikit-learn's base goes last."""

    _is_fitted: bool

    def __sklearn_is_fitted__(self) -> bool:
        return self._is_fitted

    def check_is_fitted(self, method_name: str | None = None) -> None:
        """Raise ``NotFittedError`` unless ``fit`` has completed."""
        if not self._is_fitted:
            raise NotFittedError(
                f"This {type(self).__name__} has not been fitted yet. Call fit first."
            )

    def reset(self) -> Self:
        """Forget the fit, but keep what scikit-learn has attached to the estimator."""
        names = "_parent_callback_ctx", "_metadata_request"
        kept = {name: vars(self)[name] for name in names if name in vars(self)}
        super().reset()  # type: ignore[misc]
        vars(self).update(kept)
        return self

    def save(
        self,
        path: PathLike | None = None,
        serialization_format: str = "pickle",
        *,
        overwrite: bool = False,
    ) -> tuple[type, bytes] | zipfile.ZipFile:
        """Save in sktime's way, for ``sktime.base.load``.

        Parameters
        ----------
        path : str or path-like, optional
            The zip file to write; ".zip" is added if it is missing. By default nothing is written.
            It may replace an earlier one of our estimators.
        serialization_format : {"pickle", "cloudpickle"}, default="pickle"
            The pickler.
        overwrite : bool, default=False
            Whether it may replace any other file too.

        Returns
        -------
        tuple or ZipFile
            The class and its bytes, or the file that was written, which need not be closed.
        """
        cls, pickled = super().save(None, serialization_format)  # type: ignore[misc]
        if path is None:
            return cls, pickled
        # sktime's own writer fails on any name with a suffix, and replaces any file.
        target = Path(path) if Path(path).suffix == ".zip" else Path(f"{path}.zip")
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("_metadata", pickled_class(cls))
            archive.writestr("_obj", pickled)
        output = Output(target, "saved estimator", content.getvalue(), _is_saved_estimator)
        write_files([output], overwrite=overwrite)
        with _ReopeningZipFile(target.expanduser()) as written:
            return written


def _is_saved_estimator(path: Path) -> bool:
    """Tell whether an archive holds only one of our estimators, whole. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            return (
                sorted(archive.namelist()) == ["_metadata", "_obj"]
                and b"sktime_ctrnn" in archive.read("_metadata")
                and archive.testzip() is None
            )
    except (zipfile.BadZipFile, zlib.error, RuntimeError):  # the last for one with a password
        return False


class _ReopeningZipFile(zipfile.ZipFile):
    """An archive whose members can still be read once it is closed."""

    def open(self, name: str | zipfile.ZipInfo, *arguments: Any, **options: Any) -> IO[bytes]:
        with zipfile.ZipFile(str(self.filename)) as archive:
            return archive.open(name, *arguments, **options)
