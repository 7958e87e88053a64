"""Check and correct the names of variables in `--precision`, `--observable` and `--csv`, before the work begins.

Unless a run is resumed, there is no result yet to take the names from, so they come from the table of variables. But
an optional observable may give variables that the table lacks, such as one for each lane of a user's model. Such names
must get through to the command's function.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxladder.cli.spelling import did_you_mean, known_spelling
from jaxladder.models import LANES, Model
from jaxladder.models.files import ModelFile
from jaxladder.models.model import frame_of
from jaxladder.observables.catalogue import LAGGED_OBSERVABLES, OPTIONAL_OBSERVABLES
from jaxladder.results import storage
from jaxladder.results.labels import rows_of
from jaxladder.support.move_variables import move_names_in, move_variables
from jaxladder.support.variable_table import VARIABLES, Variable, lane_variables, species_variables
from jaxladder.support.variables import look_up


def correct_letter_case(options: dict[str, Any]) -> None:
    """Respell the names in `bounds`, `observable` and `precision` as the model has them.

    An unknown name stays as it was typed, for the command's function to take or refuse.
    """
    # A model file's rates have been respelled by the parser. The ladder's are all in lower case.
    if "bounds" in options and not isinstance(options["model"], ModelFile):
        options["bounds"] = [(rate.lower(), ends) for rate, ends in options["bounds"]]
    if "observable" not in options and "precision" not in options:
        return

    known_names = _known_names(options)

    def respelled(name: str) -> str:
        return known_spelling(name, known_names) or name

    if "observable" in options:
        options["observable"] = respelled(options["observable"])
    if "precision" in options:
        options["precision"] = [(respelled(name), error) for name, error in options["precision"]]


def _known_names(options: Mapping[str, Any]) -> list[str]:
    """Return the names of the variables that the command's model, or the run that it resumes, can have."""
    if isinstance(options.get("model"), ModelFile):
        moves = options["model"].arguments["moves"]
        move_names = [str(move["name"]) for move in moves if "name" in move]
        of_species = species_variables(options["model"].species)
        return [*_names_for_lanes(options["model"].lanes), *of_species, *move_variables(move_names)]
    if "path" not in options:
        return list(VARIABLES)
    try:
        saved_run = storage.load_quietly(options["path"])
    except (ValueError, OSError):
        return list(VARIABLES)  # The command itself will say what is wrong with the file.
    # The table adds what the run has not measured, so that the refusal can say how to measure it.
    return [*rows_of(saved_run), *_names_for_lanes(_named_lanes(saved_run.attrs))]


def _names_for_lanes(lanes: Sequence[str]) -> list[str]:
    """Return the table's names, for a model that has these lanes in place of the ladder's u and d."""
    if not lanes:
        return list(VARIABLES)
    names = list(lane_variables(lanes))
    for name, row in VARIABLES.items():
        if row.source == "lanes":  # These are the ladder's alone, such as R.
            continue
        quantity, _, ending = name.rpartition("_")
        if ending in LANES:  # As in mobile_particles_u.
            names += [f"{quantity}_{lane}" for lane in lanes]
        else:
            names.append(name)
    return names


def _named_lanes(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the lanes that the user has named, from a result's attributes."""
    return str(attrs.get("lanes", "")).split()


def require_csv_variable(name: str, method: str, options: Mapping[str, Any]) -> None:
    """Refuse `--csv NAME` if the result cannot have that variable, so that no long run is made in vain.

    Args:
        name: The variable, as it was typed.
        method: The name of the function that will give the result.
        options: That function's arguments, with the model among them.
    """
    attrs = _expected_attributes(method, options)
    possible_names = _possible_names(options["model"], attrs)
    if "details" in options:
        possible_names.append("occupancy")
    if known_spelling(name, possible_names):
        return

    refusal = f"--csv {name}: this command gives no such variable"
    observable = _observable_that_gives(name, attrs)
    requested_observables = options.get("observables", ())
    is_offered = method in ("simulate", "relax") or (method == "exact" and observable in LAGGED_OBSERVABLES)
    if observable and observable not in requested_observables and is_offered:
        raise ValueError(f"{refusal}; add --observables {observable}")
    if requested_observables:
        return  # Only the result can tell all that they give.
    hint = did_you_mean(name, possible_names)
    if not hint:
        # A model with its own table of moves always has a profile, but may lack the pair functions.
        example = "profile" if "table" in attrs else "h, g or S"
        hint = f"; use a name such as {example}"
    raise ValueError(refusal + hint)


def _expected_attributes(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those attributes of the coming result from which `look_up` tells what variables it has."""
    attrs = dict(frame_of(options["model"]).attrs)
    attrs["method"] = method
    attrs["observables"] = " ".join(options.get("observables", ()))
    attrs["final"] = "final" in options
    if "times" in options:
        attrs["start"] = ""  # A result with a time course has this attribute. Its value does not matter here.
    return attrs


def _possible_names(model: Model, attrs: Mapping[str, Any]) -> list[str]:
    """Return the table's variables that a result with these attributes may have, with their errors and the like."""
    has_open_ends = getattr(model, "boundary", None) == "open"
    names = []
    for name, row in _rows_for(attrs).items():
        needs_ring = ("r" in row.dims or "q" in row.dims) and row.source != "gaps"
        if needs_ring and has_open_ends:
            continue
        for ending in ("", "_t", "_err", "_blocks"):
            if look_up(name + ending, attrs, ()):
                names.append(name + ending)
    return names


def _rows_for(attrs: Mapping[str, Any]) -> dict[str, Variable]:
    """Return the table's rows, with those for the lanes, species and named moves that these attributes list."""
    of_moves = move_variables(move_names_in(attrs.get("table", "")))
    of_species = species_variables(attrs.get("species", ""))
    return VARIABLES | lane_variables(_named_lanes(attrs)) | of_species | of_moves


def _observable_that_gives(name: str, attrs: Mapping[str, Any]) -> str | None:
    """Return the optional observable to which the table assigns this variable, if there is one."""
    rows = _rows_for(attrs)
    table_name = known_spelling(name, rows)
    if table_name is None:
        return None
    source = rows[table_name].source
    return source if source in OPTIONAL_OBSERVABLES else None
