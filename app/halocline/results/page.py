"""The page of an animation. For one rank to call."""

import base64
import html
import io
import json
from pathlib import Path
from string import Template

import numpy as np
from matplotlib import colormaps
from PIL import Image

from halocline.files.storage import write_whole
from halocline.results.picture import SOLID_GREY, colour_range, colours_of
from halocline.results.section import View

_SOLID, _OUTSIDE = 254, 255
_PAGE = Template("""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>$title</title>
<style>
  body { font-family: sans-serif; margin: 1.5em; }
  main { display: flex; flex-wrap: wrap; gap: 1.5em; margin-top: 1em; }
  figure { margin: 0; width: ${width}px; max-width: 100%; }
  img { display: block; width: 100%; }
  .scale { height: 0.7em; margin-top: 0.4em; }
  figcaption { display: flex; justify-content: space-between; }
  input { width: 20em; vertical-align: middle; }
</style>
<h2>$title</h2>
<button id="play">Pause</button>
<input id="slider" type="range" min="0" max="$last" value="0" aria-label="frame">
<output id="clock"></output>
<main>$figures</main>
<script>
const times = $times, pictures = $pictures;
const [play, slider, clock] = ["play", "slider", "clock"].map(id => document.getElementById(id));
let playing = true;
function show() {
  document.querySelectorAll(".field").forEach((image, i) => image.src = pictures[i][slider.value]);
  clock.textContent = "t = " + times[slider.value];
  play.textContent = playing ? "Pause" : "Play";
}
play.onclick = () => { playing = !playing; show(); };
slider.oninput = () => { playing = false; show(); };
setInterval(() => {
  if (playing) { slider.value = (+slider.value + 1) % times.length; show(); }
}, Math.max(80, Math.min(400, 5000 / times.length)));
show();
</script>
</html>
""")


def _as_link(indices: np.ndarray, colours: str) -> str:
    palette = colormaps[colours](np.linspace(0, 1, _SOLID))[:, :3]
    image, buffer = Image.fromarray(indices[::-1].astype(np.uint8)), io.BytesIO()
    image.putpalette((255 * np.r_[palette.ravel(), [SOLID_GREY] * 3, 1, 1, 1]).astype(np.uint8))
    image.save(buffer, format="png", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def write_page(path: Path, frames: list[Path], view: View, title: str) -> None:
    """Write the animation's page, with every frame inside it.

    `view` is any frame's. Each field has one colour scale for the whole run.
    """
    stored = [dict(np.load(file)) for file in frames]
    stored = [frame for frame in stored if frame["shares"].shape[1:] == view.is_inside.shape]
    ranges, void = np.array([frame["ranges"] for frame in stored]), _OUTSIDE - view.is_inside
    figures, pictures = [], []
    for index, (name, colours) in enumerate(colours_of(view).items()):
        low, high = colour_range(ranges[:, index].min(), ranges[:, index].max())
        links = []
        for frame, (least, most) in zip(stored, ranges[:, index], strict=True):
            values = least + (most - least) * frame["shares"][index].astype(float)
            levels = np.rint((values - low) / (high - low) * (_SOLID - 1))
            links.append(_as_link(np.where(np.isnan(values), void, levels), colours))
        scale, label = _as_link(np.arange(_SOLID)[None], colours), html.escape(name)
        shown = (
            f"{ranges[:, index].min():.4g}",
            f"<b>{label}</b>",
            f"{ranges[:, index].max():.4g}",
        )
        figures.append(
            f'<figure><img class="field" alt="{label}"><img class="scale" alt="" src="{scale}">'
            f"<figcaption>{''.join(f'<span>{text}</span>' for text in shown)}</figcaption></figure>"
        )
        pictures.append(links)
    page = _PAGE.substitute(
        title=html.escape(title),
        width=round(1.5 * view.is_inside.shape[1]),
        last=len(stored) - 1,
        figures="".join(figures),
        times=json.dumps([f"{float(frame['time']):.5g}" for frame in stored]),
        pictures=json.dumps(pictures),
    )
    write_whole(path, page)
