"""The reader of each kind of file that is read whole."""

from collections.abc import Callable, Collection

from boresight.errors import FormatError
from boresight.formats.ccsds.opm import parse_opm
from boresight.formats.ccsds.tdm import parse_tdm
from boresight.formats.file_kinds import FileKind
from boresight.formats.ilrs.cpf import parse_cues
from boresight.formats.ilrs.crd import parse_crd
from boresight.formats.ilrs.targets import Targets
from boresight.formats.iod import parse_iod
from boresight.formats.mpc import parse_mpc
from boresight.formats.options import FileOptions
from boresight.formats.readings import Readings
from boresight.formats.table.headings import find_header
from boresight.formats.table.reader import parse_table


def parse_document(
    kind: FileKind, document: bytes, options: FileOptions, targets: Targets, sensors: Callable[[], Collection[str]]
) -> Readings:
    """Raises FormatError only for what the user must say before any of the file can be read."""
    if kind == FileKind.TABLE:
        if (header := find_header(document, options.columns)) is None:
            raise FormatError(1, "header", "must name a time and the angles")
        return parse_table(document, header, options, sensors())
    readers: dict[FileKind, Callable[[], Readings]] = {
        FileKind.TDM: lambda: parse_tdm(document),
        FileKind.OPM: lambda: parse_opm(document, options.object_id),
        FileKind.CRD: lambda: parse_crd(document, targets),
        FileKind.CPF: lambda: parse_cues(document, targets),
        FileKind.IOD: lambda: parse_iod(document),
        FileKind.MPC: lambda: parse_mpc(document),
    }
    return readers[kind]()
