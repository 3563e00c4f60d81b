"""Run a model's replications, in this process or on Ray. Nothing here is public."""

import logging

# On being imported in a notebook, Ray advises installing widgets that we do not use.
logging.getLogger("ray.widgets.util").addFilter(lambda record: record.levelno > logging.INFO)
