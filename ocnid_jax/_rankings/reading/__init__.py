"""Tables and files of results, read into rows.

Start with `forms.py`, which has a reader for each form of table. A *line* is a line of the user's
table, and a *row* is one ranking, which may come from several lines. `numbers.py` parses cells,
`places.py` makes places of them, `strays.py` finds totals and remarks, and `events.py` builds the
rows.
"""
