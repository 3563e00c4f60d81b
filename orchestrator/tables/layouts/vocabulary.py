"""Recognise common column names, such as "rep", "scenario" and "mean", in a table of outputs."""

import re
from collections.abc import Iterable
from typing import Any


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


ALTERNATIVE = _words(
    "alternative alt scenario system design policy option configuration config candidate "
    "variant solution strategy treatment arm name label"
)
RUN = _words("run replication rep repl replicate repetition trial")
SEED = _words("seed randomseed rngseed rng randomstate")
FOLD = _words("fold cvfold kfold resample")
NUMBERING = (*RUN, *SEED, *FOLD, *_words("iteration sample observation obs #"))
DATE = _words("day date week month")
REPLICATION = (*NUMBERING, *DATE)
CASE = _words("dataset instance problem item task question subject benchmark split scenario")
ENTITY = _words(
    "entity agent customer patient job order part vehicle person passenger visitor ticket client"
)
STEP = _words("step tick ticks timestep time t simtime clock")
PERIOD = _words(
    "steps day date week month year hour minute second period timestamp epoch generation round "
    "cycle iteration sample observation obs"
)
RESPONSE = _words(
    "response metric measure kpi variable statistic stat indicator output quantity attribute "
    "dataitem performancemeasure"
)
KIND = _words("key type kind tag identifier name")  # of response, beside a column called "value"
VALUE = _words("value values val result output y x amount number mean average")
INDEX = _words("column1 unnamed0 index id no nr i number")
STATUS = _words(
    "status runstatus exitstatus exitcode returncode ok success valid converged completed finished "
    "failed crashed aborted pruned timedout"
)
FAILURE = _words("fail failed failure error crashed aborted killed pruned timeout incomplete")
FLAG = (*STATUS, *FAILURE, "exit", "feasible", "infeasible", "invalid")
REMARK = _words("note notes remark remarks comment comments")
OUTPUT = _words("output objective result response outcome value")
SCORE = (*OUTPUT, *_words("score loss accuracy cost reward fitness"))
COUNT = _words(
    "replications n count reps runs samples samplesize nreps numreps nobs observations "
    "numberofreplications numberofruns #reps #runs"
)
MEAN = _words("mean average avg samplemean")
DEVIATION = _words("sd std stdev stddev standarddeviation stdeviation stdevs samplesd samplestd")
VARIANCE = _words("variance var samplevariance s2")
ERROR = _words("stderr se sem standarderror stderror")
SPREAD = (*DEVIATION, *VARIANCE, *ERROR)
STATISTIC = (  # the columns of a summary
    *COUNT,
    *MEAN,
    *SPREAD,
    *_words("min max minimum maximum median sum total 25% 50% 75% halfwidth lower upper"),
    *_words("pgs pcs eoc ppgs ppcs peoc next selected rank adjustedmean vsbestlow vsbesthigh"),
)
# What the label of a row or column of statistics is made of, and the words that may go with those.
_TOTAL = _words("total totals subtotal sum mean average avg")
_FIGURE = (
    *(*_TOTAL, *SPREAD),
    *_words("n count min max minimum maximum median range dev deviation error ci cl confidence"),
    *_words("halfwidth width percentile quartile p90 p95 p99 ± diff difference delta ratio"),
    *_words("saving savings improvement"),
    *_words("mittel mittelwert mw summe gesamt abw stabw standardabweichung moyenne somme écart"),
    *_words("media promedio suma totale totaal gemiddelde среднее итого 平均 合计 合計"),
)
_FILLER = _words(
    "of grand overall sample standard st half interval limit lower upper type runs 90 95 99"
)
_NOT_PLAIN = re.compile(r"(?<=[\w.])\s*[(\[].*[)\]]$|[^\w#%]|_")
_SUFFIX = re.compile(r"(#|no|nr|num|number|id|idx|name|index)$")
_UNNAMED = re.compile(r"column\d+|Unnamed: \d+(\.\d+)?|\.\.\.\d+|level_0|")  # by us, pandas or R


def is_unnamed(name: object) -> bool:
    """Whether this is what a program calls a column that had no name."""
    return _UNNAMED.fullmatch(str(name)) is not None


def parts(name: object) -> list[str]:
    """The words and numbers in a name such as "outer_fold", "CallID" or "Fold01", less a unit."""
    text = re.sub(r"(?<=.)[(\[].*", "", str(name))
    return re.findall(r"[^\W\d_]+|\d+|±", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def subject(name: object) -> str:
    """What a column numbers or names: the "fold" of "outer_fold_idx"."""
    return ["", *(part for part in parts(name) if not _SUFFIX.fullmatch(part))][-1]


def is_statistic(label: object, among_runs: bool = False) -> bool:
    """Whether a label says that it is of a statistic, as "Std Dev" and "north total" do.

    Among the numbers of runs one such word is enough, as in "Average wait".
    """
    if not isinstance(label, str):
        return False
    found = re.findall(r"[^\W_]+|±", re.sub(r"(?<=.)[(\[].*", "", label).casefold())
    found = [part for part in found if part.removesuffix("th") not in _FILLER]
    if among_runs and set(found) & {*_TOTAL, *SPREAD, *_words("median min max best worst cv")}:
        return True
    return bool(found) and (found[-1] in _TOTAL or all(part in _FIGURE for part in found))


def plain(name: object) -> str:
    """A name less case, spaces, punctuation and a unit in brackets."""
    return _NOT_PLAIN.sub("", str(name)).casefold()


def named(columns: Iterable[Any], words: tuple[str, ...]) -> list[Any]:
    """The columns called by one of ``words``, in the order of ``words``."""
    found = [
        (words.index(word), j, name)
        for j, name in enumerate(columns)
        if (word := plain(name)) in words or (word := _SUFFIX.sub("", word)) in words
    ]
    return [name for _, _, name in sorted(found)]


def stem(name: object) -> str | None:
    """The ``rep`` of ``Rep 12``, or None for a name that does not end in a number."""
    match = re.fullmatch(r"(\D*?)#?\d+", plain(name))
    return match[1] if match else None


def name_alternatives(names: Iterable[Any]) -> bool:
    """Whether names are such as "Plan 1", "Plan 2", or "A", "B", which no responses have."""
    found = [parts(name) for name in names]
    lettered = found == [[chr(ord("a") + j)] for j in range(len(found))]
    return lettered or all(
        len(x) == 2 and x[0] in (*ALTERNATIVE, "plan") and (x[1].isdecimal() or len(x[1]) == 1)
        for x in found
    )


def statistics(columns: Iterable[Any], words: tuple[str, ...]) -> list[tuple[Any, str, str]]:
    """Columns such as ``mean``, ``Mean cost`` or ``cost_mean``, as (name, statistic, subject)."""
    found = []
    for j, name in enumerate(columns):
        bits = [plain(part) for part in re.split(r"[\s_.:-]+", re.sub(r"[(\[].*", "", str(name)))]
        bits = [part for part in bits if part not in ("", "of")]
        for size in range(len(bits), 0, -1):
            ends = ((bits[:size], bits[size:]), (bits[-size:], bits[:-size]))
            hits = [("".join(a), "".join(b)) for a, b in ends if "".join(a) in STATISTIC]
            if hits:
                word, about = hits[0]
                if word in words:
                    found.append((bool(about), words.index(word), j, (name, word, about)))
                break
    return [entry[-1] for entry in sorted(found)]
