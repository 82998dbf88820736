from contextlib import closing

from alembic import command

from tests.support.pages import PASSWORD
from tests.support.servers import SECRET_KEY
from trialdraw.access.grants import list_grants
from trialdraw.access.passwords import hash_password
from trialdraw.access.sign_in import check_password, signed_in
from trialdraw.access.tables import hashed
from trialdraw.database.connections import Database, sql
from trialdraw.database.upgrade import alembic_config, upgrade
from trialdraw.vault import Vault

STORED = [
    "INSERT INTO accounts VALUES ('a', 'old@test.invalid', 'Test admin', %(password)s)",
    "INSERT INTO sign_ins VALUES (%(cookie)s, 'a', now(), now())",
    "INSERT INTO grants (id, role, name, account_id, issued_by, issued_at) VALUES ('g', 'admin', '', 'a', '', now())",
]


def test_an_account_and_its_sign_in_outlast_the_upgrade_that_brought_second_factors(new_database):
    with closing(Database(new_database())) as db:
        with db.transaction() as session:
            config = alembic_config()
            config.attributes["connection"] = session.connection()
            command.upgrade(config, "0002")
            for statement in STORED:
                sql(session, statement, {"password": hash_password(PASSWORD), "cookie": hashed("cookie")})
        upgrade(db, Vault(SECRET_KEY))
        assert signed_in(db=db, secret="cookie").is_admin
        assert not check_password(db=db, email="old@test.invalid", password=PASSWORD, browser="").address_confirmed
        [grant] = list_grants(db=db, trial_id=None)
        assert (grant.state, grant.seen_by_issuer) == ("active", True)
