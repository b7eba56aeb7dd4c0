import pytest


def test_postgresql_refuses_every_change_of_the_trail(new_console, postgres):
    psycopg = pytest.importorskip("psycopg")
    new_console(start=False, env={"MODALITY_DATABASE_URL": postgres.url}).token("viewer")
    with psycopg.connect(postgres.url, autocommit=True) as database:
        for statement in ("UPDATE {} SET actor = 'x'", "DELETE FROM {}", "TRUNCATE {} CASCADE"):
            with pytest.raises(psycopg.IntegrityError, match="cannot be changed"):
                database.execute(statement.format("accounts_auditevent"))
        actors = database.execute("SELECT DISTINCT actor FROM accounts_auditevent").fetchall()
    assert actors == [("modality token",)]
