"""Tables that are SQL queries, on SQLite and on a PostgreSQL server of the tests' own."""

import csv
import io
import pickle
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest
from sqlalchemy import create_engine, text

from supplymix.flows import operations, secret_blocks
from supplymix.schemas.errors import InputError, TransientError
from supplymix.tasks import retry
from supplymix.tasks.context import Cancelled, RunContext
from supplymix.tasks.ingest.database import stream
from supplymix.tasks.ingest.database.failures import connection_failure
from supplymix.tasks.ingest.database.query import Query
from supplymix.tasks.ingest.database.stream import BATCH_ROWS
from supplymix.tasks.ingest.database.url import find_url
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.stage import ingest
from support.history import LINES, SUMS, history_study, summed
from support.postgres import ENCODED_PASSWORD, PASSWORD, assert_no_secret, free_port
from support.prefect_site import eventually
from support.studies import CASE, COST, cli, cli_json, contents, copy_study, write_study

YEAR = (date(2024, 1, 1), date(2024, 12, 31))
IN_2024 = {"history": {"from": "2024-01-01", "to": "2024-12-31"}}
LINE_TYPES = "integer text text integer numeric(12,3) date date integer float8"


class Database:
    """The database that ERP_URL names, with a connection that may write."""

    def __init__(self, url):
        self.is_sqlite = url.startswith("sqlite")
        self.engine = create_engine(url, isolation_level="AUTOCOMMIT")

    def execute(self, sql, parameters=None):
        with self.engine.connect() as connection:
            result = connection.execute(text(sql), parameters)
            return result.all() if result.returns_rows else None

    def load(self, table, lines, types):
        """Make a table of CSV text, with these types of column."""
        header, *rows = csv.reader(io.StringIO(lines))
        columns = ", ".join(f'"{name}" {kind}' for name, kind in zip(header, types.split(), strict=True))
        self.execute(f"DROP TABLE IF EXISTS {table}")
        self.execute(f"CREATE TABLE {table} ({columns})")
        values = ", ".join(str(tuple(row)).replace("''", "NULL").replace(",)", ")") for row in rows)
        with self.engine.connect() as connection:
            connection.exec_driver_sql(f"INSERT INTO {table} VALUES {values}")


def connected(url, monkeypatch):
    monkeypatch.setenv("ERP_URL", url)
    database = Database(url)
    database.load("receipts", LINES, LINE_TYPES)
    yield database
    database.engine.dispose()


@pytest.fixture
def sqlite(monkeypatch):
    yield from connected("sqlite:///erp.db", monkeypatch)


@pytest.fixture
def server(postgres, monkeypatch):
    yield from connected(postgres.url, monkeypatch)


@pytest.fixture(params=["sqlite", "server"])
def erp(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(autouse=True)
def _no_waiting_and_no_prefect(monkeypatch):
    monkeypatch.setattr(retry, "RETRY_DELAYS", (0, 0, 0))
    monkeypatch.setattr(secret_blocks, "_find", lambda name: None)


def queried(sql="SELECT * FROM receipts", settings=None, **options):
    """Write a study whose deliveries are this query."""
    return history_study(None, settings, {"database": "ERP_URL", "query": sql, **options})


def result_of(sql, window=YEAR, findings=None):
    """Return the cells of a query's rows."""
    with Query("offers", "ERP_URL", sql, window).run(10**9, findings or Findings()) as result:
        return [cells for _, cells in result.sheet().rows]


def refusal(study):
    """Return what `check` says of a study that it refuses at the first try."""
    done = cli("check", study, "--json")
    assert done.exit_code == 2, done.output
    assert "Trying again" not in done.output
    return done.output


def content_hash(study):
    return ingest(Source(study), Path()).content_hash


# Reading


def test_deliveries_sum_and_hash_as_their_export_does(erp):
    study = history_study()
    from_file = content_hash(study)
    (study / "deliveries.csv").unlink()
    assert summed(queried("SELECT * FROM receipts ORDER BY id DESC;", key="id")) == (SUMS, [])
    assert content_hash(study) == from_file


def test_every_other_table_hashes_as_its_export_does(erp):
    tables = {
        "offers": (
            "supplier,item,unit_price,currency,note,weight\nA,007,1.234,USD,,2.5\nB,007,1.500,EUR,new,3\n",
            "text text numeric(9,3) text text float8",
        ),
        "demand": ("item,quantity\n007,1500\n", "text integer"),
        "suppliers": ("supplier,total_capacity\nA,1000\nB,\n", "text integer"),
        "priorities": ("criterion,ann\ncost,H\nheavy,L\n", "text text"),
        "price_breaks": ("supplier,item,min_quantity,unit_price\nB,007,500,1.125\n", "text text integer float8"),
        "exchange_rates": ("currency,date,rate\nUSD,2024-02-01,1.085\n", "text date numeric(9,3)"),
    }
    criteria, settings = {"cost": COST, "heavy": {"goal": "min", "value": "weight"}}, {"currency": "EUR"}
    files = {name: lines for name, (lines, _) in tables.items()}
    exported = write_study(criteria, settings | {"name": "x", "exchange_rates": "exchange_rates.csv"}, "csv", **files)
    for name, (lines, types) in tables.items():
        erp.load(name, lines, types)
    sources = {name: {"database": "ERP_URL", "query": f"SELECT * FROM {name}"} for name in tables}
    snapshot = ingest(Source(write_study(criteria, settings | {"name": "x", "tables": sources})), Path())
    assert snapshot.files == {name: f"{name} query" for name in tables}
    assert snapshot.content_hash == content_hash(exported)


def test_a_join_and_the_other_settings_apply_to_a_query(erp):
    erp.load("orders", "id,vendor,item\n1,Müller,open\n2,Müller,open\n3,Acme,void\n4,Acme,open\n", "integer text text")
    join = {"database": "ERP_URL", "query": "SELECT * FROM orders", "key": "id"}
    sql = "SELECT id, item, quantity, unit_price, due_date, delivery_date, rejected, freight FROM receipts"
    study = queried(sql, join=join, columns={"supplier": "vendor"}, exclude={"item (join)": "void"})
    assert summed(study)[0] == {offer: sums for offer, sums in SUMS.items() if offer != ("Acme", "Disc")}


def test_bidders_may_stand_side_by_side_in_a_result(sqlite):
    offers = {"database": "ERP_URL", "query": "SELECT 'Bolt' AS item, 1.234 AS Alder, 2 AS Birch, NULL AS Cedar"}
    offers["wide"] = {"suppliers": ["Alder", "Birch", "Cedar"]}
    study = write_study({"cost": COST}, {"tables": {"offers": offers}}, demand="item,quantity\nBolt,1\n")
    assert summed(study, ["unit_price"])[0] == {("Alder", "Bolt"): [1.234], ("Birch", "Bolt"): [2]}


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
@pytest.mark.parametrize("table", ["offers", "deliveries"])
def test_a_typed_number_keeps_its_point_among_texts_with_commas(sqlite, table, options):
    sql = """SELECT column1 AS supplier, 'Bolt' AS item, 1 AS quantity, column2 AS unit_price,
        '2024-01-02' AS delivery_date FROM (VALUES ('A', 1.234), ('B', '12,5'), ('C', 7), ('D', 1.5e-5))"""
    settings = {"tables": {table: {"database": "ERP_URL", "query": sql, **options}}}
    prices = summed(write_study({"cost": COST}, settings, demand="item,quantity\nBolt,1\n"), ["unit_price"])[0]
    assert [prices[supplier, "Bolt"][0] for supplier in "ABCD"] == [1.234, 12.5, 7, 1.5e-5]


def test_text_that_could_be_read_two_ways_is_not_guessed(sqlite):
    sql = "SELECT supplier, item, '1,234' AS quantity, unit_price, '01/02/2024' AS delivery_date FROM receipts LIMIT 1"
    assert "row 1, column quantity: found '1,234', which could be" in refusal(queried(sql))
    assert "could be 1 February 2024 or 2 January 2024" in refusal(queried(sql, decimal="."))
    for capacity, is_doubted in (("'1.500'", True), ("1.125", False)):
        sql = f"SELECT 'A' AS supplier, 'Bolt' AS item, 1 AS unit_price, {capacity} AS capacity"
        settings = {"tables": {"offers": {"database": "ERP_URL", "query": sql}}}
        warnings = summed(write_study({"cost": COST}, settings, demand="item,quantity\nBolt,1\n"), ["capacity"])[1]
        assert any("marks thousands" in warning for warning in warnings) is is_doubted


def test_postgresqls_types_become_the_cells_that_they_mean(server):
    cells = {
        "1.234::numeric": "1.234",
        "1e3::numeric": "1000",
        "0.00000001::numeric": "0.00000001",
        "7::float8": "7",
        "1.234::float4": "1.234",
        "9007199254740993": "9007199254740993",
        "true": "TRUE",
        "NULL": "",
        "'2024-01-02'::date": "2024-01-02",
        "'2024-01-02 13:00'::timestamp": "2024-01-02 13:00:00",
        "'2024-01-02 00:00Z'::timestamptz": "2024-01-02 00:00:00+00:00",
    }
    assert result_of(f"SELECT {', '.join(cells)}") == [list(cells.values())]


def test_a_typed_date_is_not_turned_by_the_order_of_text_dates(server):
    sql = "SELECT supplier, item, quantity, unit_price, '13/01/2024' AS due_date, date '2024-01-02' AS delivery_date"
    late = summed(queried(f"{sql} FROM receipts", date_format="DD/MM/YYYY"), ["units_late"])[0]
    assert late == {offer: [0] for offer in SUMS}


def test_a_fault_gives_the_table_the_row_and_the_column(erp):
    binary = "x'12'" if erp.is_sqlite else "'12'::bytea"
    sql = f"""SELECT supplier, nullif(item, '007') AS item, quantity, unit_price, delivery_date, {binary} AS stamp,
        CASE WHEN id = 2 THEN {binary} END AS freight FROM receipts ORDER BY id"""
    said = refusal(queried(sql))
    assert "deliveries query, row 2, column freight: found binary data" in said
    assert "deliveries query, row 4, column item:" in said
    assert "stamp" not in said


def test_two_columns_of_one_name_must_be_told_apart(erp):
    sql = "SELECT *, 2 * quantity AS quantity FROM receipts"
    assert "column quantity: two columns have this header" in refusal(queried(sql))
    assert summed(queried(sql, columns={"quantity": "quantity (2)"}), ["units_received"])[0]["Acme", "007"] == [80]


def test_no_rows_and_too_many_are_refused(erp, monkeypatch):
    assert "deliveries query: returned no rows" in refusal(queried("SELECT * FROM receipts WHERE id < 0"))
    monkeypatch.setattr(limits, "DELIVERY_LINES", 3)
    assert "more than the limit of 3 rows" in refusal(queried())


def test_rows_arrive_before_the_query_has_ended(erp):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n"
    with Query("offers", "ERP_URL", endless, YEAR).run(10**9, Findings()) as result:
        assert next(row for row in result.sheet().rows if row[0] > 2 * BATCH_ROWS) == (10_001, ["10001"])
    eventually(lambda: "supplymix-query" not in [thread.name for thread in threading.enumerate()], 10)


# The window


@pytest.mark.parametrize(
    "condition",
    [
        "at BETWEEN :first_day AND :last_day",
        "at>=:first_day and at<=(:LAST_DAY)",
        ":first_day <= at AND :last_day >= at",
        "NOT (at < :first_day OR at > :last_day)",
    ],
)
def test_the_window_has_every_moment_of_its_first_and_last_day(erp, condition):
    times = ["2023-12-31 23:59:59", "2024-01-01", "2024-12-31 09:00", "2024-12-31T23:59:59Z", "2025-01-01"]
    erp.load("moments", "id,at\n" + "".join(f"{n},{at}\n" for n, at in enumerate(times)), "integer timestamp")
    sql = f"SELECT id FROM moments WHERE {condition} ORDER BY id"
    assert result_of(sql) == [["1"], ["2"], ["3"]]
    assert len(result_of(sql, (None, None))) == 5


def test_what_is_valid_until_the_last_day_is_valid_on_it(erp):
    erp.load("terms", "id,until\n1,2024-12-30\n2,2024-12-31\n", "integer date")
    for condition in ("until >= :last_day", "until = :last_day", "id BETWEEN 1 AND 2 AND :last_day <= until"):
        assert result_of(f"SELECT id FROM terms WHERE {condition}") == [["2"]]


@pytest.mark.parametrize(
    ("limit", "warns"),
    [
        (":last_day::date", True),
        ("CAST(:last_day AS date)", True),
        (":last_day::timestamp", False),
        (":last_day + 1", False),
    ],
)
def test_a_limit_that_is_cast_to_a_date_gets_a_warning(server, limit, warns):
    rows = result_of(f"SELECT 1 WHERE timestamp '2024-12-31 09:00' <= {limit}", findings=(findings := Findings()))
    assert (rows == [], bool(findings.warnings)) == (warns, warns)


@pytest.mark.parametrize(("day", "warns"), [("'20240131'", True), ("'31.01.2024'", True), ("'2024-01-31'", False)])
def test_dates_that_sqlite_cannot_compare_get_a_warning(sqlite, day, warns):
    result_of(f"SELECT {day} AS day WHERE day >= :first_day", findings=(findings := Findings()))
    assert bool(findings.warnings) is warns


def test_the_query_and_the_study_count_days_in_the_same_zone(server):
    sql = """SELECT * FROM (SELECT 'A' AS supplier, 'Bolt' AS item, column1 AS quantity, 2 AS unit_price,
        column2::timestamptz AS delivery_date FROM (VALUES (1, '2024-01-01 00:00Z'), (10, '2025-01-01 00:00Z'),
        (100, '2025-01-01 04:59Z'), (1000, '2025-01-01 05:00Z')) AS v) AS lines
        WHERE delivery_date BETWEEN :first_day AND :last_day"""
    assert summed(queried(sql, IN_2024, timezone="America/New_York"), ["units_received"])[0] == {("A", "Bolt"): [110]}


def test_each_thread_gets_its_own_window(erp):
    study = queried(
        "SELECT * FROM receipts WHERE delivery_date BETWEEN :first_day AND :last_day", {"history": {"months": 1}}
    )
    sources = [
        Source(study, as_of=date(2024, 6, 30)),
        *(Source(study, window=(None, date(2024, m, 20))) for m in (1, 2, 4)),
    ]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda source: ingest(source, Path()).tally.lines, sources)) == [1, 1, 2, 3]


def test_a_backtest_asks_the_query_for_each_of_its_windows(sqlite):
    lines = """supplier,item,quantity,unit_price,delivery_date
A,Bolt,10,1,2023-12-31 16:00
B,Bolt,10,3,2023-03-01
A,Bolt,10,3,2024-12-31 16:00
B,Bolt,10,5,2024-03-01
"""
    sqlite.load("lines", lines, "text text integer real text")
    study = queried("SELECT * FROM lines WHERE delivery_date BETWEEN :first_day AND :last_day")
    found = cli_json("backtest", study, "--from", "2023-12-31", "--to", "2023-12-31", "--no-track")
    assert (found["claimed"], found["realised"]) == pytest.approx((1 - 20 / 40, 1 - 60 / 80))


def test_a_window_may_serve_only_the_query_for_the_demand(sqlite):
    sql = "SELECT item, sum(quantity) AS quantity FROM receipts WHERE delivery_date <= :last_day GROUP BY item"
    settings = {"history": {"to": "2024-02-01"}, "tables": {"demand": {"database": "ERP_URL", "query": sql}}}
    study = write_study({"cost": COST}, settings, offers="supplier,item,unit_price\nA,Disc,2\n")
    assert operations.run(study, None).result.spend == 4000


def test_colons_and_per_cent_signs_in_text_stay_as_they_are(erp):
    texts = ["10:30", " :first_day", ":other", "100%", "%s %(x)s ?", r"a\:b", "; DELETE", "it's -- :x", "::"]
    literals = ", ".join("'" + written.replace("'", "''") + "'" for written in texts)
    sql = f'-- the buyer\'s :note;\nSELECT {literals}, 7 % 4 AS "a:b;" /* :c; */'
    assert result_of(sql) == result_of(f"{sql} WHERE :first_day < :last_day; -- end") == [[*texts, "3"]]


def test_postgresqls_own_quoting_and_casts(server):
    sql = r"SELECT :first_day::text, $a$it's; :x$a$, E'\';:y', (ARRAY[4, 5])[2:2]::text"
    assert result_of(sql) == [["2024-01-01", "it's; :x", "';:y", "{5}"]]


# Only reading


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM receipts RETURNING *",
        "COMMIT; DELETE FROM receipts",
        "SELECT 1; COMMIT; DELETE FROM receipts",
        "SELECT * INTO copied FROM receipts",
        "WITH gone AS (DELETE FROM receipts RETURNING *) SELECT * FROM gone",
        "WITH one AS (SELECT 1) DELETE FROM receipts RETURNING *",
    ],
)
def test_a_query_cannot_write(erp, sql):
    assert "deliveries query: " in refusal(queried(sql))
    assert erp.execute("SELECT count(*) FROM receipts") == [(4,)]


def test_the_database_itself_refuses_a_write(server):
    server.execute("CREATE SEQUENCE IF NOT EXISTS numbers")  # which a rollback would not put back
    assert "read-only transaction" in refusal(queried("SELECT *, nextval('numbers') FROM receipts"))


@pytest.mark.parametrize("url", ["sqlite:///none.db", "sqlite:///file:none.db?mode=rwc&uri=true", "sqlite://"])
def test_a_missing_sqlite_file_is_not_created(monkeypatch, url):
    monkeypatch.setenv("ERP_URL", url)
    assert "the SQLite file that ERP_URL names does not exist" in refusal(queried())
    assert list(Path().iterdir()) == [Path("study")]


# Failures


def test_a_file_that_is_no_database_is_not_blamed_on_the_query(monkeypatch):
    monkeypatch.setenv("ERP_URL", "sqlite:///study/study.yaml")
    assert "file is not a database. Name a sound SQLite file." in refusal(queried())


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("SELECT * FROM nowhere", "nowhere"),
        ("SELECT * FROM receipts WHERE", "Correct the query"),
        ("SELECT * FROM receipts WHERE due_date > :firstday", "Did you mean 'first_day'?"),
        ("-- nothing", "found no SQL"),
    ],
)
def test_bad_sql_is_not_tried_again(erp, sql, words):
    assert words in refusal(queried(sql))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (ENCODED_PASSWORD, f"{ENCODED_PASSWORD}x", "refused the user or the password in ERP_URL"),
        ("%40", "@", "Write one that is part of the password as %40"),
        ("/postgres", "/other", 'database "***" does not exist'),
        ("/postgres", f"/postgres?sslmode={ENCODED_PASSWORD}", "invalid sslmode"),
        ("@127.0.0.1", "", "does not hold a database's URL"),
        ("postgresql:", "postgresql+asyncpg:", "asynchronous driver"),
        ("postgresql:", "postgresgl:", "SQLAlchemy does not know"),
    ],
)
def test_a_wrong_url_is_neither_tried_again_nor_shown(postgres, monkeypatch, old, new, words):
    monkeypatch.setenv("ERP_URL", postgres.url.replace(old, new))
    with pytest.raises(InputError) as raised:
        ingest(Source(queried()), Path())
    assert words in str(raised.value)
    assert (raised.value.__context__, raised.value.__cause__) == (None, None)
    assert_no_secret(postgres, refusal(queried()), "".join(traceback.format_exception(raised.value)))


def test_the_example_of_a_url_is_not_hidden(monkeypatch):
    monkeypatch.setenv("ERP_URL", "jdbc:postgresql://buyer:hunter2@127.0.0.1/erp")
    said = refusal(queried())
    assert "Write it as postgresql://USER:PASSWORD@HOST/DATABASE or" in said
    assert "hunter2" not in said


def test_a_missing_driver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.setenv("ERP_URL", f"postgres://127.0.0.1:{free_port()}/erp")
    assert "pip install 'supplymix[postgres]'" in refusal(queried())


def test_a_password_that_the_database_quotes_is_hidden(server, postgres):
    said = refusal(queried(f"SELECT '{PASSWORD} {postgres.url}'::integer"))
    assert "*** ***" in said
    assert_no_secret(postgres, said)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("{database: URL, query: SELECT 1}", "write only a name here"),
        ("{database: 'host=erp password=tr0ub', query: SELECT 1}", "write only a name here"),
        ("{database: {password: tr0ub}, query: SELECT 1}", "write only a name here"),
        ("{database: postgresql://buyer:a,tr0ub@erp/x, query: SELECT 1}", "write only a name here"),
        ("{join: {database: URL, query: SELECT 1, key: id}}", "write only a name here"),
        ("{database:URL}", "Put a space after the colon"),
        ("{file: URL}", "cannot be read"),
        ("URL", "Write 'key: value' entries"),
        ("{database: ERP_URL}", "found database but no query"),
        ("{query: SELECT 1}", "found query but no database"),
        ("{database: ERP_URL, query: SELECT 1, file: a.csv}", "found file beside query"),
        ("{database: ERP_URL, query: SELECT a, b FROM c}", "put the query in quotes"),
        ("{database: NOT_SET, query: SELECT 1}", "Secret block called not-set"),
    ],
)
def test_wrong_settings_are_refused_without_quoting_a_password(table, words):
    study = history_study()
    table = table.replace("ERP_URL", "ERP").replace("URL", "postgresql://buyer:tr0ub@erp/x")
    (study / "study.yaml").write_text(f"tables:\n  deliveries: {table}\n")
    said = refusal(study)
    assert words in said
    assert "tr0ub" not in said


def test_a_backend_that_is_ended_in_mid_stream_is_tried_again_and_no_row_counts_twice(server, postgres, monkeypatch):
    lines, batches, columns_of = 8 * BATCH_ROWS, [], stream._columns_of

    def ending_the_backend_once(batch):
        batches.append(len(batch))
        if len(batches) == 4:  # by now some rows are in DuckDB
            ours = "query LIKE 'FETCH%' AND pid <> pg_backend_pid()"
            assert postgres.execute(f"SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE {ours}") == [
                (True,)
            ]
        return columns_of(batch)

    monkeypatch.setattr(stream, "_columns_of", ending_the_backend_once)
    sql = f"""SELECT 'A' AS supplier, 'Bolt' AS item, 1 AS quantity, 2 AS unit_price, date '2024-01-02' AS delivery_date
        FROM generate_series(1, {lines})"""
    done = cli("run", queried(sql), "--no-track", "--json")
    assert done.exit_code == 0, done.output
    assert done.stderr.count("the connection to the database in ERP_URL was lost. Trying again") == 1
    assert sum(batches) > lines
    assert operations.show(Path("supplymix.duckdb")).spend == 2 * lines
    assert_no_secret(postgres, done.output, str(contents()))


def test_a_database_that_is_down_is_tried_again(monkeypatch):
    monkeypatch.setenv("ERP_URL", f"postgresql://buyer:tr0ub@127.0.0.1:{free_port()}/erp")
    done = cli("check", queried())
    assert (done.exit_code, done.stderr.count("Trying again")) == (1, 3)
    assert done.stderr.endswith("the database in ERP_URL cannot be reached (Connection refused).\n")


def test_a_server_that_stays_silent_is_given_up(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("ERP_URL", f"postgresql://buyer@127.0.0.1:{silent.getsockname()[1]}/erp")
        monkeypatch.setenv("SUPPLYMIX_CONNECT_WAIT", "0.2")
        with pytest.raises(TransientError, match=r"no answer in 0\.2 s"):
            result_of("SELECT 1")


def test_a_locked_sqlite_file_is_worth_another_try(sqlite, monkeypatch):
    monkeypatch.setenv("SUPPLYMIX_CONNECT_WAIT", "0.5")
    with closing(sqlite3.connect("erp.db")) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(TransientError, match="database is locked"):
            result_of("SELECT * FROM receipts")


@pytest.mark.parametrize(
    ("said", "kind"),
    [
        ("FATAL: the database system is starting up", TransientError),
        ("FATAL: Passwort-Authentifizierung für Benutzer »buyer« fehlgeschlagen", InputError),
        (
            "Connection refused\nAll failures were:\n- host: a: FATAL: Passwort\n- host: b: Connection refused",
            InputError,
        ),
        ("(1045, \"Access denied for user 'buyer'\")", InputError),
    ],
)
def test_only_a_failure_that_is_known_to_pass_is_tried_again(said, kind):
    url = find_url("UNSET_URL", lambda name: "postgresql://buyer:tr0ub@erp/x")
    assert type(connection_failure(Exception(said), url, "offers query")) is kind


def test_ctrl_c_ends_the_query_on_the_server_too(server, postgres):
    def sleepers():
        return postgres.execute("SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'")

    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: eventually(sleepers, 30) and signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            result_of("SELECT pg_sleep(600)")
    eventually(lambda: not sleepers(), 10)


def test_cancelling_ends_a_query_that_gives_no_row(sqlite):
    context = RunContext()
    threading.Timer(0.3, context.cancel).start()
    with context.active(), pytest.raises(Cancelled):
        result_of("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n")
    eventually(lambda: "supplymix-query" not in [thread.name for thread in threading.enumerate()], 10)


# Secrets


def test_a_secret_is_asked_for_once_and_only_without_a_variable(sqlite, monkeypatch):
    asked = []
    monkeypatch.setattr(secret_blocks, "_find", lambda name: asked.append(name) or "sqlite:///erp.db")
    source = Source(queried(), find_secret=secret_blocks.SecretBlocks())
    ingest(source, Path())
    assert asked == []
    monkeypatch.delenv("ERP_URL")
    assert [ingest(source, Path()).tally.lines for _ in range(2)] == [4, 4]
    assert asked == ["erp-url"]
    assert b"erp.db" not in pickle.dumps(source)


@pytest.mark.slow
def test_neither_prefect_nor_sqlalchemy_is_imported_without_need(sqlite):
    script = """import sys; from pathlib import Path; from supplymix.flows.operations import check
check(Path('case')); assert 'sqlalchemy' not in sys.modules
check(Path('study')); assert 'sqlalchemy' in sys.modules and 'prefect' not in sys.modules"""
    copy_study(CASE, "case")
    queried()
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
