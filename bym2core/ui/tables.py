"""Tables worded and rounded as they are in the report and the workbook."""

import streamlit as st

from bym2core.viz.readable import Readable

_ROW_PIXELS, _HEADER_PIXELS = 35, 38


def show_table(table: Readable, height: int = 360) -> None:
    """The cells stay numbers, so that the columns sort."""
    shares = {title: 100 * table.frame[title] for title, digits in table.digits.items() if digits.percent}
    st.dataframe(
        table.frame.assign(**shares),
        column_config={
            title: st.column_config.NumberColumn(format=digits.printf) for title, digits in table.digits.items()
        },
        hide_index=True,
        height=min(height, _ROW_PIXELS * len(table) + _HEADER_PIXELS),
        placeholder="",
    )
