"""A governed database for one test, with a superuser to set it up and real logins to try things as."""

from contextlib import asynccontextmanager

import asyncpg

from app.pg.decide.decisions import PgQuestion, answer
from app.pg.names import parse_object
from app.pg.pools import Login
from tests.statements import outcome_of

ASKER = "asker"
PASSWORD = "open sesame"


class Site:
    def __init__(self, server, pools):
        self.server = server
        self.major = server.major
        self.pools = pools
        self.login = Login(server.host, server.port, "site", ASKER, PASSWORD)

    async def __aenter__(self):
        self.outside = await asyncpg.connect(self.server.url())
        await self.outside.execute("CREATE DATABASE site STRATEGY file_copy")
        self.superuser = await asyncpg.connect(self.server.url("site"))
        if self.major >= 16:
            await self.superuser.execute("SET scram_iterations = 1")
        return self

    async def __aexit__(self, *_):
        await self.pools.close()
        await self.superuser.close()
        for (name,) in await self.outside.fetch("SELECT quote_ident(datname) FROM pg_database WHERE oid >= 16384"):
            await self.outside.execute(f"ALTER DATABASE {name} IS_TEMPLATE false")
            await self.outside.execute(f"DROP DATABASE {name} WITH (FORCE)")
        if roles := await self.outside.fetchval(
            "SELECT string_agg(quote_ident(rolname), ', ') FROM pg_roles WHERE oid >= 16384"
        ):
            await self.outside.execute(f"DROP ROLE {roles}")
        await self.outside.close()

    async def run(self, sql):
        return await self.superuser.execute(sql)

    async def add_logins(self, *names):
        await self.run(";".join(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'" for name in names))

    async def answer(self, questions):
        return await answer(self.pools, self.login, questions)

    @staticmethod
    def question(role, action, resource, columns=None, collaborator=False):
        return PgQuestion(role, action, parse_object(resource), columns, True, collaborator)

    async def ask(self, role, action, resource, columns=None, collaborator=False):
        """One decision, explained. It is also asked without `explain`, which must change nothing else."""
        question = self.question(role, action, resource, columns, collaborator)
        explained, bare = await self.answer([question, question._replace(explain=False)])
        assert bare == explained._replace(explanation=None)
        return explained

    @asynccontextmanager
    async def session(self, role, database="site"):
        connection = await asyncpg.connect(self.server.url(database, role, PASSWORD))
        try:
            yield connection
        finally:
            await connection.close()

    async def really(self, role, sql):
        return await outcome_of(self.session(role), sql)

    async def expect(self, role, action, resource, verdict, sql, real, columns=None):
        """The decision reads as `verdict`, such as `partial rows`, and the statement really gives `real`."""
        decision = await self.ask(role, action, resource, columns)
        assert " ".join([decision.reason, *decision.limits]) == verdict, decision.explanation
        assert decision.allowed == (verdict == "postgres")
        assert await self.really(role, sql) == real
        return decision

    async def expect_and_fix(self, role, action, resource, verdict, sql, real, columns=None):
        """As `expect`, and then the decision's fix makes both the decision and the statement pass."""
        decision = await self.expect(role, action, resource, verdict, sql, real, columns)
        await self.run(decision.explanation.fix)
        assert (await self.ask(role, action, resource, columns)).allowed
        tag = await self.really(role, sql)
        assert not tag[0].isdigit(), f"still refused with {tag} after {decision.explanation.fix}"
        return decision
