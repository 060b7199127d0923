"""A fit for each form of result."""

from ..._model.parametric import ParametricSystem
from ..._model.request import Request
from ..._model.system import System
from ..job import Job
from .affine import AffineFit
from .general import Fit
from .passive import PassiveFit


def fit_for(model: System | ParametricSystem, request: Request, job: Job) -> Fit:
    if request.form.second_order or isinstance(model, ParametricSystem):
        return AffineFit(model, request, job)
    return (PassiveFit if request.form.passive else Fit)(model, job)
