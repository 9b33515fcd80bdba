"""Sends the sources of `uot apply` through a LUT."""

from dataclasses import replace

import numpy as np

from uotcli.cli.pictures.batch import BatchRunner, Media
from uotcli.cli.pictures.clips import grade_clip
from uotcli.cli.pictures.naming import Item, plan_batch, refuse_clashes
from uotcli.cli.pictures.settings import ApplySettings
from uotcli.cli.report import Exit, Reporter
from uotcli.color.render.lut import Look
from uotcli.color.render.ranges import beyond_cube
from uotcli.color.render.table import even_grid
from uotcli.files.images import Hdr, Picture, write_image
from uotcli.files.luts import read_lut


def apply_lut(settings: ApplySettings) -> Exit:
    path = settings.lut
    batch = plan_batch(settings, path, "_")
    refuse_clashes((item.output for item in batch.items), [path, *(item.source for item in batch.items)])
    lut = read_lut(path)
    look = Look(lut, settings.strength)
    with Reporter(json=settings.report.json, quiet=settings.report.quiet) as reporter:
        if (Look(lut)(0.1 + 0.8 * even_grid(5)).min(-1) >= 1).mean() > 0.9:
            reporter.say(
                f"warning: {path}: turns nearly every colour white; its values may be on another scale than 0 to 1"
            )

        def recolor(item: Item, media: Media) -> Exit:
            reporter.doing("recolouring")
            summary = {"status": "completed", "command": "apply", "lut": path, "strength": settings.strength}
            if hdr := media.hdr if isinstance(media, Picture) else Hdr.of(media.cicp):
                reporter.notes([f"the LUT gets its coded values, so it must be one made for {hdr}"], item.source)
            if isinstance(media, Picture):
                result = replace(media, rgb=_through(look, media, on_light=settings.linear_lut, wide=lut.takes_light))
                reporter.notes(write_image(item.output, result, settings.quality, item.suffix), item.output)
            else:
                summary["frames"] = grade_clip(item, media, lambda _: look.baked, settings.quality, reporter)
            reporter.result({**summary, "source": item.source, "output": item.output}, f"{item.output}: written")
            return Exit.DONE

        return BatchRunner(batch, reporter, skip_existing=settings.skip_existing).run(recolor)


def _through(look: Look, picture: Picture, *, on_light: bool, wide: bool) -> np.ndarray:
    """A `wide` LUT covers values above white itself."""
    if picture.hdr:
        return picture.hdr.encoded(look(picture.hdr.stored(picture.rgb, np.dtype(np.uint16))))
    linear = replace(picture.linear, dtype=np.dtype("f4")) if picture.linear and (on_light or wide) else None
    values = linear.stored(picture.rgb) if linear else picture.rgb
    result = look(values) if wide else beyond_cube(look, values)
    return linear.encoded(result) if linear else result
