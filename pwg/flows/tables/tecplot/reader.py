"""Reads a file in Tecplot's ASCII format as one table, made of the zones of one time."""

from dataclasses import replace

import numpy as np

from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.header import name_and_unit, with_headings
from pwg.flows.tables.names import coordinate_label
from pwg.flows.tables.rows import parse_number, read_rows
from pwg.flows.tables.table import Column, Table, chosen_time, listed
from pwg.flows.tables.tecplot.records import Records, ZoneRecord, read_records
from pwg.flows.tables.tecplot.zones import Zone, read_zone


def read_tecplot(data: FileData, text: str) -> Table:
    """Return the zones that `data.time` and `data.region` choose, joined into one table."""
    records = read_records(data.path, text)
    headings = records.variables or [""] * _variable_count(data, records.zones[0])
    zones: list[Zone] = []
    for record in records.zones:
        zones.append(read_zone(data.path, record, len(headings), zones))

    table, chosen = _choose_zones(data, records)
    _refuse_repeated_points(data, records, {index: zones[index] for index in chosen})
    zones = [zones[index] for index in chosen]
    cell_centred = frozenset().union(*(zone.cell_centred for zone in zones))
    columns = [
        Column(
            np.concatenate([zone.at_nodes(variable) for zone in zones]),
            cell_values=(
                np.concatenate([zone.at_cells(variable) for zone in zones])
                if cell_centred
                else None
            ),
            is_cell_centred=variable in cell_centred,
        )
        for variable in range(len(headings))
    ]
    table = replace(table, columns=with_headings(columns, headings))
    for zone in zones:
        if zone.doubt:
            table = table.warning(f"A zone of {data.path.name} {zone.doubt}. It may be cut short.")
    return table


def _variable_count(data: FileData, zone: ZoneRecord) -> int:
    """Return the number of variables in a file that does not name them."""
    if data.columns:
        return len(data.columns)
    if any("BLOCK" in zone.settings.get(key, "").upper() for key in ("F", "DATAPACKING")):
        raise InputError(
            f"{data.label}: {data.path.name} has no record VARIABLES; name them in `columns`"
        )
    return len(read_rows(data.path, zone.body.partition("\n")[0], zone.first_line).columns)


def _title(records: Records, index: int) -> str:
    return records.zones[index].settings.get("T", "").strip() or str(index + 1)


def _choose_zones(data: FileData, records: Records) -> tuple[Table, list[int]]:
    """Return a table without columns that tells of the choice, and the indices of the zones."""
    table = Table((), records.preamble, is_tecplot=True)
    chosen = list(range(len(records.zones)))
    if data.region is not None:
        titles = [_title(records, index) for index in chosen]
        chosen = [index for index in chosen if titles[index] == data.region] or [
            index for index in chosen if str(index + 1) == data.region
        ]
        if not chosen:
            raise InputError(
                f'{data.label}.region: {data.path.name} has no zone "{data.region}". '
                f"Its zones are {listed(list(dict.fromkeys(titles)))}"
            )
    if times := _solution_times(data, records, chosen):
        time, sentence = chosen_time(data, np.array(list(times.values())))
        table = replace(table, time=time).noting(sentence)
        chosen = [index for index in chosen if times.get(index, time) == time]
    if len(records.zones) > 1:
        titles = [f'"{_title(records, index)}"' for index in chosen]
        table = table.noting(f"Of its {len(records.zones):,} zones, pwg took {listed(titles)}.")
    return table, chosen


def _solution_times(data: FileData, records: Records, indices: list[int]) -> dict[int, float]:
    """Return the time of each zone that has one. Beside strands, strand 0 belongs to all times."""
    settings = {index: records.zones[index].settings for index in indices}
    has_strands = any(each.get("STRANDID", "0") != "0" for each in settings.values())
    times = {}
    for index, each in settings.items():
        if "SOLUTIONTIME" in each and not (has_strands and each.get("STRANDID") == "0"):
            time = parse_number(each["SOLUTIONTIME"])
            if time is None or not np.isfinite(time):
                raise InputError(
                    f"{data.path}: the SOLUTIONTIME of zone {index + 1} is not a number"
                )
            times[index] = time
    return times


def _refuse_repeated_points(data: FileData, records: Records, zones: dict[int, Zone]) -> None:
    """Refuse zones that have the same points, as the frames of a recording do."""
    names = [name_and_unit(heading)[0] for heading in data.columns or records.variables]
    seen: dict[bytes, int] = {}
    for index, zone in zones.items():
        places = [values for name, values in zip(names, zone.variables) if coordinate_label(name)]
        first = seen.setdefault(np.concatenate(places or zone.variables[:2]).tobytes(), index)
        pairs = zip(zones[first].variables, zone.variables)
        if first != index and not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            titles = [f'"{_title(records, each)}"' for each in zones]
            raise InputError(
                f"{data.label}: the zones {first + 1} and {index + 1} of {data.path.name} give "
                "different values at the same points, and no SOLUTIONTIME tells them apart. "
                f"Give the title or the number of one as `region`. The titles are {listed(titles)}"
            )
