import pytest

from kinelake.lake.base import limits
from kinelake.lake.base.errors import InputError


@pytest.mark.parametrize(
    ("check", "limit", "message"),
    [
        (limits.check_file_size, 16 * 2**30, "is just over 16.0 GiB, and the limit is 16.0 GiB"),
        (limits.check_decompressed_size, 16 * 2**30, "unpacks to just over 16.0 GiB, and the limit is 16.0 GiB"),
        (limits.check_duration, 31 * 86_400, "spans just over 31 days, and the limit is 31"),
    ],
)
def test_a_file_just_over_a_limit_is_not_said_to_be_at_it(check, limit, message):
    check("day.csv", limit)
    with pytest.raises(InputError, match=message):
        check("day.csv", limit + 1)
