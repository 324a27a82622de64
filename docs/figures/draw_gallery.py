"""Runs the gallery's scripts for their pictures and output: python docs/figures/draw_gallery.py [NAME ...]"""

import io
import runpy
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
SCRIPTS, PICTURES = DOCS.parent / "gallery", DOCS / "gallery"
COLOURS = 256  # a palette makes the files smaller


def draw(name: str) -> None:
    with chdir(PICTURES), redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
    (PICTURES / f"{name}.txt").write_text(printed.getvalue(), encoding="utf-8")
    picture = PICTURES / f"{name}.png"
    colours = Image.open(picture).convert("RGB")
    colours.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=100).save(picture, optimize=True)
    print(f"{name}\n{printed.getvalue()}")


matplotlib.use("agg")
for name in sys.argv[1:] or sorted(script.stem for script in SCRIPTS.glob("*.py")):
    draw(name)
