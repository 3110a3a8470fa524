"""What a database holds, on either engine."""

import sqlalchemy as sa

from forecast_service.store.database import Database
from forecast_service.store.schema import all_tables


def dump(address):
    """Every table's rows."""
    with Database(address).reading() as connection:
        return {
            table.name: connection.execute(sa.select(table).order_by(*table.primary_key)).mappings().all()
            for table in all_tables().sorted_tables
        }


def outsider(url):
    """An engine like another program's, which neither checks nor migrates."""
    return sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool)


def run_sql(url, *statements):
    """Gives the last one's rows."""
    with outsider(url).begin() as connection:
        for statement in statements:
            result = connection.exec_driver_sql(statement)
        return result.all() if result.returns_rows else None
