"""Day-ahead exports of electricity prices."""
