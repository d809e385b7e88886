import pytest

from maoi.agent.outputs import Sink, open_sinks
from maoi.core.errors import MaoiError
from maoi.core.settings import Settings
from support.records import event, update_record


class Flaky(Sink):
    name = "flaky"

    def publish(self, record):
        if record.seq < 2:
            raise OSError("cannot reach http://me:secret@127.0.0.1/")

    def close(self):
        raise ZeroDivisionError


def test_an_exception_is_reported_once_and_counted(caplog):
    (sink,) = open_sinks(Settings(), [Flaky()])
    sink.publish(update_record(0))
    sink.publish(update_record(1))
    assert sink.problem() == "Flaky.publish raised OSError: cannot reach http://me:***@127.0.0.1/"
    sink.publish(update_record(2))
    assert (sink.name, sink.missed, sink.problem(), len(caplog.records)) == ("flaky", 2, None, 1)
    sink.close()
    assert "Flaky.close raised ZeroDivisionError" in caplog.text


def test_a_consumer_needs_only_the_methods_that_it_uses_and_may_say_that_output_was_lost():
    class Plain:
        def close(self):
            raise MaoiError("cannot write")

    (sink,) = open_sinks(Settings(), [Plain()])
    sink.tell(event("command", "go"), None)
    assert (sink.missed, sink.problem()) == (0, None)
    with pytest.raises(MaoiError):
        sink.close()
