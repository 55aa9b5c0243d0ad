"""The mathematical results that verdicts cite, each with its name, source and statement.

The results marked as ours are not in the paper, and are proved on the theory page of the manual.
"""

from kernscore.theory.verdict import Rule

_PAPER = "Allen, Ginsbourger and Ziegel"
_OURS = "ours, proved in the kernscore manual"

FORMULA = Rule("Formula", "a fact of a built-in part", "It follows from the part's own formula.")
DECLARED = Rule("Declared", "by the user, not proved", "The user states a fact of their own part.")
DEFINITION = Rule(
    "Definitions 2 and 3", _PAPER, "What the property means, applied to a counterexample."
)
ROUNDING = Rule(
    "Rounding", "a limit of floating point", "A point meant for an edge may land on either side."
)

THEOREM_1 = Rule("Theorem 1", _PAPER, "A conditionally negative definite kernel's score is proper.")
PROPOSITION_1 = Rule(
    "Proposition 1",
    _PAPER,
    "The twCRPS is an integral of consistent quantile scores, so a weight on the level keeps it "
    "proper.",
)
PROPOSITION_3 = Rule(
    "Proposition 3",
    _PAPER,
    "Threshold weighting keeps a score proper, and strictly so if and only if v is injective.",
)
PROPOSITION_4 = Rule(
    "Proposition 4",
    _PAPER,
    "Threshold weighting is localising if and only if the kernel cannot tell apart the images of "
    "{w = 0}.",
)
PROPOSITION_5 = Rule(
    "Proposition 5",
    _PAPER,
    "Over a strictly proper base, threshold weighting identifies a distribution where v merges "
    "nothing.",
)
DEFINITION_6 = Rule(
    "Definition 6",
    _PAPER,
    "A centred kernel is negative definite and stays so when rescaled, and a rescaled score sees a "
    "forecast only on {w > 0}.",
)
PROPOSITION_6 = Rule(
    "Proposition 6",
    _PAPER,
    "Rescaling an integrally strict kernel by a positive weight gives a strictly proper score.",
)
PROPOSITION_7 = Rule(
    "Proposition 7",
    _PAPER,
    "Rescaling an integrally strict kernel gives a strictly locally proper score.",
)
PROPOSITION_8 = Rule(
    "Proposition 8",
    _PAPER,
    "For a 0/1 weight, rescaling about a centre equals threshold weighting with Collapse to it.",
)
OUTCOME_WEIGHTING = Rule(
    "Outcome weighting",
    "Holzmann and Klar (2017)",
    "Outcome weighting of a proper score is proper and localising, and identifies the shape on "
    "{w > 0} if the base is strictly proper.",
)
COMPLEMENT = Rule(
    "Complementing",
    "Holzmann and Klar (2017)",
    "The shape on a region and the probability of that region identify a distribution there.",
)
BINARY = Rule(
    "Binary scores",
    "Holzmann and Klar (2017)",
    "A strictly proper binary score of E w(X) is proper and localising, and identifies E w(X).",
)
QUANTILE_SCORE = Rule(
    "Quantile scores",
    "Gneiting and Raftery (2007)",
    "A sum of quantile scores is proper, and depends on a forecast only through those quantiles.",
)
LOGARITHM = Rule(
    "The logarithmic score",
    "Gneiting and Raftery (2007)",
    "It is strictly proper among the distributions that have a density for one measure.",
)
TWO_MOMENTS = Rule(
    "Two moments",
    "Dawid and Sebastiani (1999)",
    "The score is proper, and depends on a forecast only through its mean and covariance.",
)

COLLISION = Rule(
    "Collisions",
    _OURS,
    "Where finitely many points of the region are merged with others, strictness holds for "
    "distributions with no mass on them.",
)
CENTRING = Rule(
    "Rescaling about a centre",
    _OURS,
    "Over a strictly proper base, form (ii) identifies a distribution on {w > 0}, less the centre.",
)
TOTAL_MASS = Rule(
    "The last point",
    _OURS,
    "A known total fixes the mass at one point when the rest is identified.",
)
SUMS = Rule(
    "Sums",
    _OURS,
    "A positive sum of proper scores is proper, identifies what any term does, and is localising "
    "if every term is.",
)
POSITIVE_WEIGHT = Rule(
    "Positive weights",
    _OURS,
    "Where w > 0 everywhere, every score is localising and the three kinds of strictness coincide.",
)
POWERS = Rule(
    "Powers",
    _OURS,
    "A power below 1 of a zero-diagonal kernel is a kernel, identifies all that the kernel does, "
    "and makes a squared distance strict.",
)
QUANTILES = Rule(
    "Quantile weighting",
    _OURS,
    "A weight that is positive at almost every level keeps the CRPS strictly proper.",
)
IDLE_WEIGHT = Rule(
    "Idle weights",
    _OURS,
    "Multiplying by w(y) is harmless if w is 1, or is 0, wherever the score is not 0.",
)
VIEWS = Rule(
    "Views",
    _OURS,
    "A localising score stays so behind a chain or windows, for its weight read through them.",
)
WINDOWS = Rule(
    "Margins and windows",
    _OURS,
    "A mean over windows identifies at most the law of each, and so is not strict unless one holds "
    "every component.",
)
ROOTS = Rule(
    "Roots of sums",
    _OURS,
    "A power below 1 of a sum of strict terms, each behind a linear view, identifies the views' "
    "joint law.",
)
SCALING = Rule(
    "Scaling",
    _OURS,
    "A scaled kernel score is proper, and identifies what its base does and the spread.",
)
ENSEMBLES = Rule(
    "Ensembles",
    _OURS,
    "Members drawn from P expect its kernel or Brier score plus c·spread/M. With c = 0 that keeps "
    "every verdict; otherwise it keeps localising, and is improper unless the spread is always 0.",
)
TIES = Rule(
    "Ties",
    _OURS,
    "Two distributions score alike if, in exact arithmetic, they have the same mean features.",
)
SAME_FORM = Rule(
    "Same form", _OURS, "Scores that make the same edits before the same kernels are equal."
)
