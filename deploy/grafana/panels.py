"""The kinds of panel that generate.py needs, built with Grafana's Foundation SDK."""

import json
from typing import Any

from grafana_foundation_sdk.builders import common as parts
from grafana_foundation_sdk.builders import dashboard as boards
from grafana_foundation_sdk.builders import prometheus, timeseries
from grafana_foundation_sdk.builders import stat as stats
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

Json = dict[str, Any]
Panel = stats.Panel | timeseries.Panel | tables.Panel

SOURCE = model.DataSourceRef("prometheus", "${datasource}")
WHEN_EMPTY = "Nothing to list"
RANK = "Rank"


def _letter(position: int) -> str:
    return chr(ord("A") + position)


def _fill(panel: Panel, title: str, about: str, queries: dict[str, str]) -> None:
    """`queries` maps each legend to its expression."""
    panel.title(title).description(about).datasource(SOURCE)
    shape = (
        PromQueryFormat.TABLE if isinstance(panel, tables.Panel) else PromQueryFormat.TIME_SERIES
    )
    for position, (legend, expression) in enumerate(queries.items()):
        query = prometheus.Dataquery().ref_id(_letter(position)).datasource(SOURCE)
        query.expr(expression).legend_format(legend).format(shape)
        panel.with_target(query.range() if isinstance(panel, timeseries.Panel) else query.instant())


def _properties(values: Json) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(key, value) for key, value in values.items()]


def stat(
    title: str,
    about: str,
    expression: str,
    unit: str = "short",
    steps: dict[float | None, str] | None = None,
    words: dict[int, tuple[str, str]] | None = None,
) -> Panel:
    """`steps` gives the colour from each value upward, and `words` a value's text and colour."""
    colours = [model.Threshold(*step) for step in (steps or {None: "text"}).items()]
    mapped = {str(value): model.ValueMappingResult(*word) for value, word in (words or {}).items()}
    panel = (
        stats.Panel()
        .unit(unit)
        .no_value("No data")
        .color_scheme(boards.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
        .thresholds(boards.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(colours))
        .mappings([model.ValueMap(mapped)] if mapped else [])
        .color_mode(common.BigValueColorMode("background" if words else "value"))
        .graph_mode(common.BigValueGraphMode.NONE)
        .text_mode(common.BigValueTextMode.VALUE)
        .reduce_options(parts.ReduceDataOptions().calcs(["lastNotNull"]).values(False))
    )
    _fill(panel, title, about, {title: expression})
    return panel


def chart(
    title: str, about: str, queries: dict[str, str], unit: str = "short", log: bool = False
) -> Panel:
    """A threshold and what is reported are dashed."""
    legend = parts.VizLegendOptions().show_legend(True).placement(common.LegendPlacement.BOTTOM)
    tooltip = parts.VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI)
    panel = (
        timeseries.Panel()
        .unit(unit)
        .line_width(2)
        .show_points(common.VisibilityMode.NEVER)
        .legend(legend.display_mode(common.LegendDisplayMode.LIST))
        .tooltip(tooltip.sort(common.SortOrder.DESCENDING))
    )
    _fill(panel, title, about, queries)
    dashed = {"custom.lineStyle": parts.LineStyle().fill("dash").dash([10, 10]).build()}
    if "Threshold" in queries:
        red = boards.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("red").build()
        panel.override_by_name("Threshold", _properties(dashed | {"color": red}))
    if reported := [k for k, legend in enumerate(queries) if "reported" in legend.lower()]:
        # The gap between the two is what matters, and an axis from zero would hide it.
        return panel.override_by_query(_letter(reported[0]), _properties(dashed))
    if log:
        scale = parts.ScaleDistributionConfig().type(common.ScaleDistribution.LOG).log(10)
        return panel.scale_distribution(scale)
    return panel.axis_soft_min(0)


def table(
    title: str,
    about: str,
    labels: dict[str, str],
    queries: dict[str, str],
    when_empty: tuple[str, str] | None = None,
    units: dict[str, str] | None = None,
) -> Panel:
    """A column for each of `labels`, then one for each query whose heading is in `units`.

    A query headed RANK puts the rows in falling order. `when_empty` is a text, and an expression
    that has a result only while the text is true. An empty table cannot say it, since it is also
    empty when Prometheus has nothing.
    """
    if when_empty:
        text, known = when_empty
        row = f'label_replace({known}, "{next(iter(labels))}", "{text}", "", "")'
        queries = queries | {WHEN_EMPTY: row}
    panel = tables.Panel().no_value("No data").show_header(True)
    _fill(panel, title, about, queries)
    values = {f"Value #{_letter(k)}": heading for k, heading in enumerate(queries)}
    steps: dict[str, Json] = {"merge": {}}
    if ranks := [name for name, heading in values.items() if heading == RANK]:
        steps["sortBy"] = {"sort": [{"field": ranks[0], "desc": True}]}
    values["Value"] = WHEN_EMPTY if when_empty else next(iter(queries))  # a lone result's name
    shown = labels | {name: text for name, text in values.items() if text in (units or {})}
    steps["organize"] = {
        "renameByName": shown,
        "excludeByName": dict.fromkeys(
            ["Time", *(one for one in values if one not in shown)], True
        ),
        "indexByName": {name: position for position, name in enumerate(shown)},
    }
    for name, options in steps.items():
        panel.with_transformation(model.DataTransformerConfig(name, options=options))
    for heading in shown.values():
        unit = (units or {}).get(heading, "string")
        panel.override_by_name(heading, _properties({"noValue": "-", "unit": unit}))
    return panel


def choice(name: str, metric: str, label: str) -> boards.QueryVariable:
    """A variable that offers each value of a metric's label."""
    return (
        boards.QueryVariable(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({metric}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
    )


def dashboard(
    uid: str,
    title: str,
    rows: list[tuple[int, list[tuple[int, Panel]]]],
    *choices: boards.QueryVariable,
) -> Json:
    """Each row is its height, and its panels with their widths."""
    source = boards.DatasourceVariable("datasource").label("Source").type("prometheus")
    others = boards.DashboardLink("").type(model.DashboardLinkType.DASHBOARDS).tags(["gridlasso"])
    alarmed = 'max by (bus) (max_over_time(gridlasso_alarm{grid="$grid"}[$__rate_interval])) > 0'
    alarms = boards.AnnotationQuery().name("Alarms").datasource(SOURCE).icon_color("red")
    board = (
        boards.Dashboard(title)
        .uid(uid)
        .tags(["gridlasso"])
        .readonly()
        .timezone("utc")
        .time("now-30m", "now")
        .refresh("5s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True).keep_time(True))
        .variables([source, choice("grid", "gridlasso_threshold", "grid"), *choices])
        .annotation(alarms.expr(alarmed))
    )
    placed = (panel.height(height).span(width) for height, row in rows for width, panel in row)
    for id, panel in enumerate(placed, 1):
        board.with_panel(panel.id(id))
    plain = json.loads(JSONEncoder().encode(board.build()))
    # These two belong to the Prometheus data source, and the SDK has no builder for them.
    plain["annotations"]["list"][0] |= {
        "titleFormat": "Attack suspected at bus {{bus}}",
        "tagKeys": "bus",
    }
    return plain
