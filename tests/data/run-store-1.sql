-- A run store as version 1 wrote it. Never edit it: every later release must open it.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE history (
        run INTEGER NOT NULL REFERENCES runs,
        position INTEGER NOT NULL,
        stage TEXT NOT NULL,
        round INTEGER NOT NULL,
        mismatch REAL,
        price_error REAL,
        objective REAL,
        PRIMARY KEY (run, position)
    ) WITHOUT ROWID;
INSERT INTO "history" VALUES(1,1,'sensitivity',1,7.47292418772563138418e-01,NULL,NULL);
INSERT INTO "history" VALUES(1,2,'opf',27,5.55385184867418502108e-04,1.24219148894155750895e-04,1.11164242377256268804e+04);
CREATE TABLE journal (
        position INTEGER PRIMARY KEY,
        run INTEGER NOT NULL REFERENCES runs,
        record BLOB NOT NULL
    );
CREATE TABLE outcomes (
        run INTEGER PRIMARY KEY REFERENCES runs,
        outcome TEXT NOT NULL
    );
INSERT INTO "outcomes" VALUES(1,'{"status": "optimal", "message": "The joint optimum was found, and the audit of the real flows passed.", "objective": 11116.424237725627, "method": "admm", "dc_model": "matpower", "sensitivity": "admm", "warm_start": false, "rounds": 28, "sensitivity_rounds": 4, "seconds": {"sensitivity": 0.04686515299999883, "opf": 0.15794653300008576, "total": 0.22598825600016426}, "wire_bytes": 0, "audit": {"imbalance_mw": 0.0003393255615975477, "overload_mw": 0.00026888879715158964, "tolerance_mw": 0.01}, "areas": [{"area": 1, "name": "Area 1", "cost": 3230.1000000000017, "net_export_mw": 145.00012152632297, "shed_mw": 0.0, "border_revenue": 1961.5554546989715, "rent_share": 1541.594902860372, "settlement": 3503.1503575593433, "can_stand_alone": true, "standalone_cost": 1290.0000000131047, "saving": 1563.0503575724463}, {"area": 2, "name": "Area 2", "cost": 3772.3205477072615, "net_export_mw": -32.0629329564005, "shed_mw": 0.0, "border_revenue": -724.9960401218752, "rent_share": 556.3218747577546, "settlement": -168.67416536412065, "can_stand_alone": true, "standalone_cost": 4688.0, "saving": 747.0052869286178}, {"area": 3, "name": "Area 3", "cost": 4114.003690018365, "net_export_mw": -112.93718856992245, "shed_mw": 0.0, "border_revenue": -4655.278463616715, "rent_share": 1320.8022714214926, "settlement": -3334.4761921952227, "can_stand_alone": true, "standalone_cost": 9090.000000156702, "saving": 1641.5201179431147}], "ties": [{"id": "2-5", "kind": "ac", "from_bus": 2, "to_bus": 5, "from_area": 1, "to_area": 2, "in_service": true, "min_mw": -70.0, "max_mw": 70.0, "flow_mw": 70.00013861039108, "loss_mw": 0.0, "loading": 1.0000019801484439, "binding": true, "from_price": 15.434034915266789, "to_price": 26.535648735232513, "congestion_rent": 777.114506196634}, {"id": "3-9", "kind": "ac", "from_bus": 3, "to_bus": 9, "from_area": 1, "to_area": 3, "in_service": true, "min_mw": -75.0, "max_mw": 75.0, "flow_mw": 74.99998291593188, "loss_mw": 0.0, "loading": 0.9999997722124251, "binding": true, "from_price": 11.748947627100032, "to_price": 42.49662529136043, "congestion_rent": 2306.07529952411}, {"id": "6-8", "kind": "ac", "from_bus": 6, "to_bus": 8, "from_area": 2, "to_area": 3, "in_service": true, "min_mw": -80.0, "max_mw": 80.0, "flow_mw": 37.937205653990574, "loss_mw": 0.0, "loading": 0.47421507067488217, "binding": false, "from_price": 29.852041813256815, "to_price": 38.69637384917684, "congestion_rent": 335.52924331887516}], "payments": [{"payer": 2, "payee": 1, "amount": 1468.9418364846076}, {"payer": 3, "payee": 1, "amount": 2034.208521074736}, {"payer": 3, "payee": 2, "amount": 1300.267671120487}], "congestion_rent": 3418.719049039619, "infeasibility": null}');
CREATE TABLE runs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        idempotency_key TEXT UNIQUE,
        options TEXT NOT NULL,
        status TEXT NOT NULL,
        stage TEXT,
        rounds INTEGER NOT NULL DEFAULT 0,
        sensitivity_rounds INTEGER NOT NULL DEFAULT 0,
        objective REAL,
        error TEXT,
        starts INTEGER NOT NULL DEFAULT 0,
        fruitless_starts INTEGER NOT NULL DEFAULT 0,
        furthest_round INTEGER NOT NULL DEFAULT 0,
        submitted_at TEXT NOT NULL,
        started_at TEXT,
        finished_at TEXT
    );
INSERT INTO "runs" VALUES(1,'finished',NULL,'{"method":"admm","sensitivity":"auto","dc_model":null,"max_rounds":null,"tolerance_mw":null,"shed_cost":null,"open_ties":[],"savings":true,"warm_start":true}','optimal','opf',28,4,1.11164242377256268804e+04,NULL,1,0,2,'2026-12-20T02:28:26.080+00:00','2026-12-20T02:28:26.088+00:00','2026-12-20T02:28:26.088+00:00');
INSERT INTO "runs" VALUES(2,'refused',NULL,'{"method":"admm","sensitivity":"auto","dc_model":null,"max_rounds":null,"tolerance_mw":null,"shed_cost":null,"open_ties":[],"savings":false,"warm_start":true}','failed',NULL,0,0,NULL,'Area 2 did not answer for 60 s.',1,1,0,'2026-12-20T02:28:26.100+00:00','2026-12-20T02:28:26.104+00:00','2026-12-20T02:28:26.105+00:00');
INSERT INTO "runs" VALUES(3,'waiting','monday','{"method":"paper","sensitivity":"auto","dc_model":null,"max_rounds":null,"tolerance_mw":null,"shed_cost":null,"open_ties":[],"savings":false,"warm_start":true}','queued',NULL,0,0,NULL,NULL,0,0,0,'2026-12-20T02:28:26.108+00:00',NULL,NULL);
CREATE INDEX runs_by_status ON runs (status, number);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('runs',3);
COMMIT;
