"""What one pass over a text table shows."""

import re

from temquant.files.formats.text.header import stated_rate
from temquant.files.formats.text.layout import Layout
from temquant.files.formats.text.roles import find_roles
from temquant.files.formats.text.segments import Segments
from temquant.files.formats.text.statistics import ColumnStatistics
from temquant.files.options import ReadOptions

_TEKTRONIX_IQ = re.compile(r'"?(?:IQ_[a-z]+|Waveform Type\W+IQ)\b', re.IGNORECASE)


class ScannedTable:
    """The roles of the columns, where they have values, and the rate that the `header` states."""

    def __init__(self, layout: Layout, header: list[str], options: ReadOptions) -> None:
        self.layout, self.header, self.options = layout, header, options
        self.columns, self.notes = layout.columns, layout.notes
        stated = stated_rate(layout.preamble, layout.dialect) or stated_rate(header, layout.dialect)
        self.roles = find_roles(self.columns, options.time_column, stated, options.rate)

        is_tektronix_iq = any(map(_TEKTRONIX_IQ.match, header))
        filled = {index for index, column in enumerate(self.columns) if len(column.head)}
        has_one_channel = len(filled - {*self.roles.axes, *self.roles.spare}) == 1
        #: The table's one channel holds I and Q on alternate rows.
        self.alternates = has_one_channel and (layout.alternates or is_tektronix_iq or options.iq)

        segments = Segments(layout, self.roles, options)
        self.statistics = ColumnStatistics(segments, len(self.columns), self.roles.axes, 2 if self.alternates else 1)
        self.segments = segments.count
        self.notes += segments.rows.notes

        #: In Hz. A segment's own header prevails.
        self.stated_rate = stated_rate(segments.header, layout.dialect) or stated
        if self.stated_rate and self.alternates and is_tektronix_iq:  # Its interval is that from I to Q.
            self.stated_rate /= 2
