"""The one way in which a solve says that a part of it failed, and that it goes on another way."""

import logging
import sys

logger = logging.getLogger(__name__)


def fall_back(notice: str) -> str:
    """Log the notice, with the exception being handled if there is one, and return it for the result."""
    logger.warning("%s", notice, exc_info=sys.exception())
    return notice
