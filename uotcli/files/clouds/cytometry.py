"""The events of an FCS file, through FlowIO."""

from pathlib import Path

from uotcli.errors import InputError
from uotcli.files.clouds.libraries import library, parsing
from uotcli.files.clouds.sheet import Sheet
from uotcli.files.npy import check_size


def read_fcs(path: Path) -> Sheet:
    """Values are on their linear scale, with gain and log amplification undone, but not compensated."""
    flowio = library(path, "flowio", "FCS")
    with parsing(path, "an FCS file"):
        header = flowio.FlowData(str(path), only_text=True)
        check_size(path, header.event_count * header.channel_count)
        data = flowio.FlowData(str(path))
        values = data.as_array(preprocess=True)
        if values.shape != (data.event_count, len(data.pnn_labels)):
            raise InputError(f"{path}: is truncated or damaged: it lacks events or channels that it declares")
    sheet = Sheet(path, values, tuple(data.pnn_labels))
    markers = list(data.pns_labels)
    sheet.aliases = {marker: column for column, marker in enumerate(markers) if marker and markers.count(marker) == 1}
    if data.time_index is not None:
        sheet.optional[data.time_index] = "time"
    if data.text.keys() & {"spill", "spillover"}:
        sheet.notes.append("its spillover matrix was not applied")
    return sheet
