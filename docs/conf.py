"""Sphinx's settings. make_site.py builds the site."""

from projcal import __version__

project = html_title = "projcal"
release = __version__
extensions = ["myst_nb"]
myst_heading_anchors = 4

html_theme = "furo"
html_show_copyright = html_show_sphinx = html_copy_source = False

nb_execution_mode = "force"
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_output_stderr = "error"
# A site has no kernel, so it shows the explorer's still picture and loads no script for widgets.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_ipywidgets_js: dict[str, dict[str, str]] = {}
