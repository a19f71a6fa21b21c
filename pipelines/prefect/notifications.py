"""Telling somebody that a scheduled run needs them, through one of Prefect's notification blocks.

Nothing is sent unless the study names a block. A message holds counts, and names of sites and cohorts, never a person.
"""

from collections.abc import Sequence
from typing import Any

from prefect.blocks.core import Block
from prefect.blocks.notifications import AbstractAppriseNotificationBlock
from pydantic import Field, SecretStr

from kinelake.pipelines.progress import say


class Mail(AbstractAppriseNotificationBlock):
    """Sends mail through an SMTP server of your own."""

    # Prefect's only mail block goes through SendGrid, though the library behind its blocks speaks SMTP.
    _block_type_name = "Mail"

    url: SecretStr = Field(description="Such as mailtos://USER:PASSWORD@smtp.example.org?from=ADDRESS&to=ADDRESS")


def notifier(block: str) -> Any:
    """The block with this `type/name`; None, with a note, if the server has none that can notify."""
    try:
        found = Block.load(block)
    except Exception:  # Prefect raises several kinds for a wrong name or type.
        found = None
    if hasattr(found, "notify"):
        return found
    say(
        f"schedule.notify: Prefect has no notification block {block!r}, so nobody is told of failures. Make it under "
        "Blocks on Prefect's pages, and give it as type/name, such as mail/lab."
    )
    return None


def notify(block: str | None, subject: str, lines: Sequence[str]) -> None:
    """A message that cannot be sent is noted, and changes nothing else."""
    if block and (found := notifier(block)):
        try:
            with found.raise_on_failure():
                found.notify("\n".join(lines), subject=subject)
        except Exception as error:  # Its message may hold the address, and with it a secret.
            say(f"schedule.notify: {block} could not send its message ({type(error).__name__}).")
