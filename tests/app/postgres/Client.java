import java.sql.*;
import java.util.*;

/** Prints what JDBC reads from a table, for each URL. Its arguments are the table and the URLs. */
public class Client {
    public static void main(String[] arguments) throws SQLException {
        TimeZone.setDefault(TimeZone.getTimeZone("Asia/Kolkata"));
        for (String url : Arrays.copyOfRange(arguments, 1, arguments.length)) {
            try (Connection connection = DriverManager.getConnection(url)) {
                read(connection, arguments[0]);
            }
            System.out.println("--");
        }
    }

    static void read(Connection connection, String table) throws SQLException {
        System.out.println("valid " + connection.isValid(100));
        DatabaseMetaData catalog = connection.getMetaData();
        print(catalog.getTables(null, "public", table, new String[] {"TABLE"}), "TABLE_SCHEM", "TABLE_NAME");
        print(catalog.getColumns(null, "public", table, "%"), "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE");

        // The sixth run is in binary. With a fetch size and no autocommit, rows come from a suspended portal.
        connection.setAutoCommit(false);
        String sql = "SELECT * FROM " + table + " WHERE id >= ? AND (day IS NULL OR day > ?) ORDER BY id";
        try (PreparedStatement statement = connection.prepareStatement(sql)) {
            statement.setFetchSize(2);
            for (int run = 0; run < 7; run++) {
                statement.setInt(1, 1);
                statement.setDate(2, java.sql.Date.valueOf("1900-01-01"));
                print(statement.executeQuery(), "id", "name", "price", "ratio", "ok", "day", "seen", "instant");
            }
        }
        try (Statement statement = connection.createStatement()) {
            statement.executeQuery("SELECT nope FROM " + table);
        } catch (SQLException error) {
            System.out.println("error " + error.getSQLState());
            connection.rollback();
        }
    }

    static void print(ResultSet rows, String... columns) throws SQLException {
        while (rows.next()) {
            List<Object> values = new ArrayList<>();
            for (String column : columns) {
                values.add(rows.getObject(column));
            }
            System.out.println(values);
        }
    }
}
