"""Every number that chooses a method, or raises a doubt about one.

Each has its reason here, and a test in ``tests/testing/test_thresholds.py`` that fails if it is
halved or doubled. ``benchmarks/scoreboard.py --set NAME=value`` shows what one is worth. Limits
that cost only precision are in `ordlr._math.work`.
"""

# The trend rule

# Cochran's rule. Below it, T rejects up to 79% of null tables with rare events.
SMALL_EXPECTED = 5.0
# A stray observation can cost T any amount, and G-squared nothing. In sound tables T is never
# under this share of G-squared.
COLLAPSED = 0.5
# A 0 to 10 scale has this many grades. A response with more values, and few subjects at each,
# is a measurement: the order's test spends its power on a constraint for every value.
MOST_GRADES = 11
# Permuting a table properly means 9,999 fits of it. Past this many constraints, or this many
# cells where the fit has a closed form, those take more than a few seconds.
MOST_PERMUTED_CONSTRAINTS = 150
MOST_PERMUTED_CELLS = 10_000
# Lyapunov's ratio of a rank or score statistic, which bounds its skewness. At this value the
# normal law is off by up to a point at the 5% level.
ROUGH_NORMAL = 0.2
# The adaptive test averages that ratio over its patterns. But one with a ratio this large, such as
# a rare grade at a small dose, can give a false finding on its own.
ROUGH_PATTERN = 0.5

# Clusters

# A cluster that is more of its group than this leaves too little of its residual to restore.
MOST_LEVERAGE = 0.9
# Where a group's variance falls short of the hypothesis's by some share, the working model
# supplies that share to this power. A lower one spoils pairing; a higher one trusts few events.
SUPPLY_POWER = 4.0
# The allowance for continuity, as a share of what one typical subject adds to a statistic. With
# much less, a single event is nearly a finding.
CONTINUITY = 0.4
# Clusters may agree by chance. Their variance is taken to be at least that of independent subjects,
# times this over the sum of this and their degrees of freedom. So many clusters can show a gain.
PRIOR_CLUSTERS = 4.0
# With fewer events than this, or fewer subjects who changed, a design's p-value is never below that
# of permuting its clusters.
FEW_EVENTS = 10.0
# With fewer clusters than this in a group, a Wald test at 5% can reject 10% of null tables.
FEW_FOR_A_SANDWICH = 7.0
# A design is called too small if no arrangement of its clusters could pass this level.
USUAL_LEVEL = 0.05

# Small strata

# The pooled test needs only the strata's summed expected counts to be this large. With less,
# and uneven groups, its asymptotic law rejects 6% to 9% of null tables.
SMALL_POOLED = 3.0
# Estimating each stratum's margins biases a common log odds ratio by about 1 / (subjects - 1).
# This much is 7%, and it needs this many strata to outweigh the estimate's own error.
BIASED_ASSOCIATION = 1 / 15
SEVERAL_STRATA = 5
# A smaller group's own variance is too rough for a pooled contrast, which then takes the variance
# between such strata.
FEW_FOR_A_VARIANCE = 10
# Small cells or strata raise G-squared above its limit. In standard deviations of that law, the
# first shift adds under a point to a 5% test, and the second doubles it.
HARMLESS_SHIFT = 0.07
HARMFUL_SHIFT = 0.35

# Warnings about an asymptotic p-value that was asked for

# A p-value above the first is no finding, so being too small cannot mislead. One that a
# sounder method also puts below the second is a finding either way.
NEAR_A_FINDING = 0.1
PLAIN_FINDING = 0.005
# A far tail that its skewness raises by less than this factor keeps its published value.
HARMLESS_FACTOR = 1.2
# Two p-values of one table disagree if one is this many times the other.
FAR_APART = 10.0
# The same for a permutation p-value, which is no rival approximation but the right answer.
FAR_FROM_PERMUTATION = 5.0
# With this many expected counts under 1, even this smaller gap from G-squared shows that T is off.
MANY_TINY_CELLS = 10
SOMEWHAT_APART = 2.0
# No inflation from small cells accounts for a p-value as small as this.
BEYOND_DOUBT = 1e-12

# Covariates

# Each group adds a coefficient for every covariate. With fewer subjects than this for each,
# chance alone leaves the groups without overlap.
SUBJECTS_A_COEFFICIENT = 3.0
# With fewer events than this for each covariate, the fit explains much of their noise.
EVENTS_A_TERM = 3.0
# A subject is unmatched in a group if their propensity for it is under the first share of the
# group's own. Past the second share of such subjects, a 95% interval covers under 93%.
UNMATCHED = 0.1
POOR_OVERLAP = 0.08

# Intervals

# A score limit counts for what it adds to the logit one beyond this many standard errors. So a
# well-filled table has the textbook interval, at a cost of 0.3 points of coverage on one side.
NEGLIGIBLE_SKEW = 0.05
# A logit limit reaches at most this many times as far as the score limit. Near separation its
# variance is so erratic that stronger data could otherwise give a weaker limit.
LOGIT_EXCESS = 1.1
# A score limit allows for the skewness of the estimate beyond this.
HARMLESS_SKEWNESS = 0.4
# A group with fewer effective subjects or clusters than this is a single one, without a variance.
LONE_UNIT = 1.5

# Other tests

# Shuffling that leaves this share of the filled cells empty cannot show the usual misfit.
EMPTIED_CELLS = 0.05
# The z test of a 2 by 2 table is off by half a point at this skewness, or below this expected
# count, and the strict order test then takes Fisher's.
SKEWED_DIFFERENCE = 0.05
SMALL_FOR_A_DIFFERENCE = 20.0
# Sverdrup's contrasts reach 7.6% false findings with expected counts of 6.5, so the summary
# shows exact ones below this.
SMALL_FOR_CONTRASTS = 10.0
# A planned table breaks the order if its misfit is this share of its whole G-squared, which
# is more than rounding its probabilities would cause.
PLANNED_MISFIT = 0.002
