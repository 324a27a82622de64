from app_fixtures import *  # noqa: F403
