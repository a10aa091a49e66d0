"""Text, Markdown, LaTeX, HTML, CSV and workbooks."""
