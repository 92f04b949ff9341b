SELECT l_partkey, l_orderkey, l_suppkey, l_shipdate, median(l_quantity) AS quantity
FROM lineitem GROUP BY CUBE (l_partkey, l_orderkey, l_suppkey, l_shipdate)
