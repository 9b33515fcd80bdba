"""Poses the transport between two sets of colours."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from uotcli.options import COLOR_TOL, Options
from uotcli.problem.coordinates import Coordinates
from uotcli.problem.costs import SQUARED
from uotcli.problem.inputs import InputCloud, Inputs
from uotcli.problem.measure import Measure
from uotcli.problem.problem import pose
from uotcli.solvers.driver import Driver, drive
from uotcli.solvers.job import Job

T = TypeVar("T")


def drive_colors(job: Job, source: Measure, target: Measure, options: Options, use: Callable[[Driver], T]) -> T:
    inputs = Inputs(InputCloud(source), InputCloud(target), Coordinates(SQUARED, np.zeros(3)), job.output_device)
    return drive(pose(source, target, options), inputs, options, COLOR_TOL, job, use)
