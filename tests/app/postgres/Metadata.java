import java.sql.*;

/** Prints what JDBC's catalog calls say of a cube. Its arguments are the URL and the cube's name. */
public class Metadata {
    public static void main(String[] arguments) throws SQLException {
        String cube = arguments[1];
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            DatabaseMetaData catalog = connection.getMetaData();
            print("schemas", catalog.getSchemas(), "TABLE_SCHEM");
            print("tables", catalog.getTables(null, "cubes", cube, null), "TABLE_TYPE");
            print("remarks", catalog.getColumns(null, "cubes", cube, "revenue"), "REMARKS");
            print("primary", catalog.getPrimaryKeys(null, "cubes", cube), "COLUMN_NAME");
            print("foreign", catalog.getImportedKeys(null, "cubes", cube), "FKCOLUMN_NAME");
            print("indexes", catalog.getIndexInfo(null, "cubes", cube, false, true), "INDEX_NAME");
            print("functions", catalog.getFunctions(null, "public", "%"), "FUNCTION_NAME");
            print("procedures", catalog.getProcedures(null, "public", "%"), "PROCEDURE_NAME");
            System.out.println("types " + catalog.getTypeInfo().next());
            System.out.println("keywords " + !catalog.getSQLKeywords().isEmpty());
        }
    }

    static void print(String label, ResultSet rows, String column) throws SQLException {
        while (rows.next()) {
            label += " " + rows.getString(column);
        }
        System.out.println(label);
    }
}
