-- Layout 1 of a store's tables and routines, which are created in the connection's schema.
--
-- No lock outlasts a statement, and a procedure commits before it replies. So a client that hangs or is cut
-- off holds only its lease and its turn, and both expire.
--
-- The functions forbid sequential scans, since a plan that was made for a new, empty table is kept.
-- A procedure that commits can have no such setting, so it reads the journal through a function.

CREATE TABLE snaxdb_store (layout integer NOT NULL, id bigint PRIMARY KEY);

-- Records are compressed already, and most fit in a page.
CREATE TABLE snaxdb_records (key bytea PRIMARY KEY, record bytea NOT NULL) WITH (toast_tuple_target = 8160);
ALTER TABLE snaxdb_records ALTER record SET STORAGE EXTERNAL;

-- The journal of recent writes. Its last row is the head. `keys` is null if they were too many to list.
CREATE TABLE snaxdb_writes (
    version bigint PRIMARY KEY, nonce bigint NOT NULL, client bigint NOT NULL, keys bytea[]
);

CREATE UNLOGGED TABLE snaxdb_leases (
    client bigint PRIMARY KEY,
    serial bigint NOT NULL,     -- of the renewal, since one may overtake another
    session bigint,             -- an advisory lock that its connection holds; null behind a pooler
    roles integer NOT NULL,     -- the sum of 1 for a writer, 2 for the only writer and 4 for the server
    marks bytea,                -- its pins, load marks and places, which only clients read
    renewed timestamptz NOT NULL,
    expires timestamptz NOT NULL,
    turn timestamptz,           -- when it began to wait for its turn to write
    turn_ends timestamptz
) WITH (fillfactor = 20);

-- What `snaxdb serve` keeps between its runs.
CREATE TABLE snaxdb_server (position bigint PRIMARY KEY, data bytea NOT NULL);


CREATE FUNCTION snaxdb_is_live(expires timestamptz, session bigint) RETURNS boolean LANGUAGE sql AS $$
    SELECT expires > clock_timestamp() AND (session IS NULL OR NOT pg_try_advisory_xact_lock_shared(session))
$$;

-- Take the store's write lock. Its first key spells "snax".
-- Writers queue here in the normal course, so a role's `lock_timeout` must not fail them.
CREATE FUNCTION snaxdb_lock() RETURNS void LANGUAGE plpgsql SET lock_timeout = 0 AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(1936613752, 'snaxdb_store'::regclass::oid::integer);
END $$;

CREATE FUNCTION snaxdb_head(OUT head bigint, OUT head_nonce bigint) LANGUAGE plpgsql STABLE
SET enable_seqscan = off AS $$
BEGIN
    SELECT version, nonce INTO head, head_nonce FROM snaxdb_writes ORDER BY version DESC LIMIT 1;
END $$;


-- What has been written since a position, and other clients' marks.
-- A state is the key's record now: null if it has none, and empty if it is too large to send unasked.
CREATE FUNCTION snaxdb_news(
    me bigint, base bigint, base_nonce bigint, wants_marks boolean,
    OUT head bigint, OUT head_nonce bigint, OUT is_descendant boolean, OUT is_listed boolean,
    OUT has_others boolean, OUT changed bytea[], OUT states bytea[],
    OUT all_marks bytea[], OUT ages float8[], OUT clock float8
) LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    SELECT version, nonce INTO head, head_nonce FROM snaxdb_writes ORDER BY version DESC LIMIT 1;
    IF head = base THEN
        is_descendant := head_nonce = base_nonce;
        is_listed := true;
    ELSE
        is_descendant := EXISTS (SELECT FROM snaxdb_writes WHERE version = base AND nonce = base_nonce);
        IF is_descendant THEN
            SELECT bool_and(keys IS NOT NULL) AND sum(cardinality(keys)) <= 4000,
                   bool_or(client <> me AND keys IS DISTINCT FROM '{}')
              INTO is_listed, has_others FROM snaxdb_writes WHERE version > base;
        END IF;
        IF is_listed THEN
            SELECT array_agg(written.key), array_agg((
                       SELECT CASE WHEN octet_length(record) <= 2048 THEN record ELSE '' END
                         FROM snaxdb_records WHERE key = written.key))
              INTO changed, states
              FROM (SELECT DISTINCT unnest(keys) AS key FROM snaxdb_writes WHERE version > base) written;
        END IF;
    END IF;
    IF wants_marks THEN
        clock := date_part('epoch', clock_timestamp());
        SELECT array_agg(marks), array_agg(clock - date_part('epoch', renewed)) INTO all_marks, ages
          FROM snaxdb_leases WHERE client <> me AND marks IS NOT NULL AND snaxdb_is_live(expires, session);
    END IF;
END $$;


-- The first `wanted` records from `low` up to `high`, and more while they fit in `budget` bytes.
-- `reached` is the first key that is left out, if there is one.
CREATE FUNCTION snaxdb_scan(
    low bytea, high bytea, wanted integer, budget integer, OUT keys bytea[], OUT records bytea[], OUT reached bytea
) LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    item record;
BEGIN
    FOR item IN SELECT key, record AS data FROM snaxdb_records WHERE key >= low ORDER BY key LOOP
        budget := greatest(budget - octet_length(item.data) - 100, -1);
        IF budget < 0 AND (wanted <= 0 OR item.key >= high) THEN
            reached := item.key;
            RETURN;
        END IF;
        keys := array_append(keys, item.key);
        records := array_append(records, item.data);
        wanted := wanted - 1;
    END LOOP;
END $$;


-- Store a client's lease, and return the roles that it has. It gains one only under the write lock.
CREATE FUNCTION snaxdb_renew(
    me bigint, renewal bigint, own_session bigint, wanted integer, own_marks bytea, seconds float8
) RETURNS integer LANGUAGE plpgsql AS $$
DECLARE
    held integer;
    last_renewal bigint;
    taken integer;
BEGIN
    SELECT roles, serial INTO held, last_renewal FROM snaxdb_leases WHERE client = me FOR UPDATE;
    IF last_renewal > renewal THEN
        RETURN held;
    END IF;
    IF held IS NULL OR wanted & ~held <> 0 THEN
        IF wanted <> 0 THEN
            PERFORM snaxdb_lock();
        END IF;
        DELETE FROM snaxdb_leases WHERE client IN (
            SELECT client FROM snaxdb_leases WHERE client <> me AND NOT snaxdb_is_live(expires, session)
               FOR UPDATE SKIP LOCKED);
        SELECT coalesce(bit_or(roles), 0) INTO taken FROM snaxdb_leases WHERE client <> me;
        IF taken & 2 <> 0 OR (wanted & 2 <> 0 AND taken & 1 <> 0) THEN
            wanted := wanted & ~3;
        END IF;
        wanted := wanted & ~(taken & 4);
    END IF;
    INSERT INTO snaxdb_leases AS lease
    VALUES (me, renewal, own_session, wanted, own_marks, clock_timestamp(),
            clock_timestamp() + make_interval(secs => seconds))
    ON CONFLICT (client) DO UPDATE
       SET serial = renewal, session = own_session, roles = wanted, marks = own_marks,
           renewed = excluded.renewed, expires = excluded.expires
     WHERE lease.serial < renewal;
    RETURN wanted;
END $$;


-- How many clients have a turn to write before this one.
CREATE FUNCTION snaxdb_ahead(me bigint) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    RETURN (
        SELECT count(*) FROM snaxdb_leases
         WHERE turn_ends > clock_timestamp() AND client <> me AND snaxdb_is_live(expires, session)
           AND turn < coalesce(
                   (SELECT turn FROM snaxdb_leases WHERE client = me AND turn_ends > clock_timestamp()),
                   'infinity'));
END $$;


-- Apply a write to the records and the journal. The caller holds the write lock.
CREATE FUNCTION snaxdb_apply(
    me bigint, new_version bigint, new_nonce bigint, put_keys bytea[], put_records bytea[], deleted bytea[]
) RETURNS void LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    INSERT INTO snaxdb_writes VALUES (
        new_version, new_nonce, me,
        CASE WHEN cardinality(put_keys) + cardinality(deleted) <= 4000 THEN put_keys || deleted END);
    INSERT INTO snaxdb_records SELECT unnest(put_keys), unnest(put_records)
        ON CONFLICT (key) DO UPDATE SET record = excluded.record;
    IF cardinality(deleted) > 0 THEN
        DELETE FROM snaxdb_records WHERE key = ANY (deleted);
    END IF;
    IF new_version % 256 = 0 THEN
        DELETE FROM snaxdb_writes WHERE version < new_version - 20000;
    END IF;
END $$;


-- Choose whether this transaction's commit waits for the disk, and have a wait that is cut short reported.
CREATE FUNCTION snaxdb_set_durability(is_durable boolean) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF is_durable = (current_setting('synchronous_commit') = 'off') THEN
        PERFORM set_config('synchronous_commit', CASE WHEN is_durable THEN 'on' ELSE 'off' END, true);
    END IF;
    IF current_setting('client_min_messages') = 'error' THEN
        PERFORM set_config('client_min_messages', 'warning', true);
    END IF;
END $$;


-- Renew a lease if there is a `renewal`, try a write if there is a `new_nonce`, and return the news.
--
-- The write's outcome is one of:
--   stored    it is the next version, and the news starts after it
--   checked   it is empty, and the head is still its base
--   refused   the client lacks its roles
--   behind    another write or another's turn came first. The client now has a turn, for which this waits up
--             to a second, so that a slow writer gets through beside quick ones
CREATE PROCEDURE snaxdb_exchange(
    me bigint, base bigint, base_nonce bigint, wants_marks boolean,
    wanted integer, renewal bigint, own_session bigint, own_marks bytea, seconds float8,
    new_nonce bigint DEFAULT NULL, put_keys bytea[] DEFAULT NULL, put_records bytea[] DEFAULT NULL,
    deleted bytea[] DEFAULT NULL, is_empty boolean DEFAULT NULL, is_durable boolean DEFAULT NULL,
    turn_seconds float8 DEFAULT NULL,
    INOUT held integer DEFAULT NULL, INOUT outcome text DEFAULT NULL,
    INOUT head bigint DEFAULT NULL, INOUT head_nonce bigint DEFAULT NULL,
    INOUT is_descendant boolean DEFAULT NULL, INOUT is_listed boolean DEFAULT NULL,
    INOUT has_others boolean DEFAULT NULL, INOUT changed bytea[] DEFAULT NULL, INOUT states bytea[] DEFAULT NULL,
    INOUT all_marks bytea[] DEFAULT NULL, INOUT ages float8[] DEFAULT NULL, INOUT clock float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    has_turn boolean;
    ahead bigint;
    patience timestamptz;
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN  -- to see what a lock has waited for
        COMMIT;
        SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    END IF;
    IF renewal IS NOT NULL THEN
        held := snaxdb_renew(me, renewal, own_session, wanted, own_marks, seconds);
        COMMIT AND CHAIN;
    END IF;
    IF new_nonce IS NOT NULL THEN
        PERFORM snaxdb_lock();
        SELECT roles, turn IS NOT NULL INTO held, has_turn FROM snaxdb_leases WHERE client = me;
        SELECT * INTO head, head_nonce FROM snaxdb_head();
        IF held IS DISTINCT FROM wanted THEN
            outcome := 'refused';
        ELSIF head <> base OR head_nonce <> base_nonce THEN
            outcome := 'behind';
        ELSIF is_empty THEN
            outcome := 'checked';
        ELSIF snaxdb_ahead(me) > 0 THEN
            outcome := 'behind';
        ELSE
            outcome := 'stored';
            base := base + 1;
            base_nonce := new_nonce;
            PERFORM snaxdb_set_durability(is_durable), snaxdb_apply(me, base, new_nonce, put_keys, put_records, deleted);
        END IF;
        COMMIT AND CHAIN;
        IF outcome = 'behind' THEN
            patience := clock_timestamp() + interval '1 second';
            UPDATE snaxdb_leases
               SET turn = CASE WHEN turn_ends > clock_timestamp() THEN turn ELSE clock_timestamp() END,
                   turn_ends = patience + make_interval(secs => turn_seconds)
             WHERE client = me;
            LOOP
                COMMIT AND CHAIN;
                ahead := snaxdb_ahead(me);
                EXIT WHEN ahead = 0 OR clock_timestamp() > patience;
                PERFORM pg_sleep(0.0005 * ahead);
            END LOOP;
        ELSIF has_turn THEN
            UPDATE snaxdb_leases SET turn = NULL, turn_ends = NULL WHERE client = me;
            COMMIT AND CHAIN;
        END IF;
    END IF;
    SELECT * INTO head, head_nonce, is_descendant, is_listed, has_others, changed, states, all_marks, ages, clock
      FROM snaxdb_news(me, base, base_nonce, wants_marks);
END $$;


-- Say whether a write whose reply was lost is stored. The answer is null if the journal no longer knows.
--
-- One that `may_arrive` yet is fenced off by an empty write in its place. One that is stored is written again
-- as it is, so that this commit waits until the first is durable, on a synchronous standby too.
CREATE PROCEDURE snaxdb_settle(
    me bigint, base bigint, base_nonce bigint, new_nonce bigint, may_arrive boolean,
    INOUT is_stored boolean DEFAULT NULL
) LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    PERFORM snaxdb_lock(), snaxdb_set_durability(true);
    UPDATE snaxdb_writes SET client = me WHERE version = base + 1 AND nonce = new_nonce;
    IF FOUND THEN
        is_stored := true;
    ELSIF base + 1 >= (SELECT min(version) FROM snaxdb_writes) THEN
        is_stored := false;
        INSERT INTO snaxdb_writes SELECT base + 1, -new_nonce, me, '{}' FROM snaxdb_writes
         WHERE may_arrive AND version = base AND nonce = base_nonce ON CONFLICT DO NOTHING;
    END IF;
    COMMIT;
END $$;


-- Return once the head has left a version, or after some seconds. Unlike LISTEN, this costs writers nothing,
-- and works on a standby and behind a pooler.
CREATE PROCEDURE snaxdb_await(known bigint, seconds float8) LANGUAGE plpgsql AS $$
DECLARE
    patience timestamptz := clock_timestamp() + make_interval(secs => seconds);
BEGIN
    WHILE clock_timestamp() < patience AND (snaxdb_head()).head = known LOOP
        PERFORM pg_sleep(least(seconds, 0.02));
        COMMIT;
    END LOOP;
END $$;
