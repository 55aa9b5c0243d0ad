"""Chaining functions, which transform the outcomes for threshold weighting."""

from kernscore import _exports
from kernscore.chains.base import ChainingFunction as ChainingFunction
from kernscore.chains.concave import Log as Log
from kernscore.chains.concave import Root as Root
from kernscore.chains.custom import CustomChain as CustomChain
from kernscore.chains.linear import Linear as Linear
from kernscore.chains.linear import Select as Select
from kernscore.chains.monotone import Antiderivative as Antiderivative
from kernscore.chains.monotone import GaussianChain as GaussianChain
from kernscore.chains.monotone import Identity as Identity
from kernscore.chains.monotone import Standardise as Standardise
from kernscore.chains.monotone import StepChain as StepChain
from kernscore.chains.projections import Clip as Clip
from kernscore.chains.projections import Collapse as Collapse
from kernscore.chains.projections import HalfSpaceProjection as HalfSpaceProjection
from kernscore.chains.projections import OrthantProjection as OrthantProjection
from kernscore.chains.summaries import Maximum as Maximum
from kernscore.chains.summaries import Mean as Mean
from kernscore.chains.summaries import Minimum as Minimum
from kernscore.chains.summaries import Total as Total

_exports.publish(__name__)
