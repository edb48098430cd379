name: SAP
sources:
  - github.com/fivetran/dbt_sap, the columns of EKKO, EKPO, EKET, EKBE and MATDOC
  - github.com/PapiFab1/Auritas-Hackathon, exports of EKKO, EKPO and EKBE with English labels
  - github.com/mschermann/financial-data-analytics, exports of EKKO and EKPO with field names
  - public programs that read MB51, ME2N, ME1M and ME80FN lists, in English and German
  - github.com/fernandoparisi/Supplier-Operations-Performance-Dashboard, exports of ME2N and MB51 with Spanish labels
recognised_by: [MATNR, LIFNR, EBELN, EBELP, MBLNR, BWART, SHKZG, DMBTR, NETPR, PEINH, WERKS, BUKRS, INFNR,
  Purchasing Document, Purch.Doc., Purchasing Doc. Type, Purchasing Group, Purch. Organization, Purchasing Info Rec.,
  Material Document, Mat. Doc., Material Doc. Year, Movement Type, MvT, Short Text, Net Order Value,
  Vendor/supplying plant, Supplier/Supplying Plant, Still to be delivered (qty), Amount in LC, Amt.in Loc.Cur.,
  Qty in unit of entry, Debit/Credit ind, Deletion Indicator, Plnt, SLoc, Einkaufsbeleg, EinkBeleg, Einkäufergruppe,
  Einkaufsorganisation, Materialbeleg, Bewegungsart, BwA, Lieferant/Lieferwerk, Bestellmengeneinheit, Bestellnettowert,
  Betrag Hauswähr, Menge in ErfassME, noch zu liefern (Menge), Löschkennzeichen, Documento compras,
  Cl.documento compras, Proveedor/Centro suministrador, Por entregar (cantidad), Documento material, Fe.contabilización,
  Ctd.en UM entrada, Impte.mon.local, Texto breve de material]
columns:
  supplier: [LIFNR, Vendor, Supplier, Vendor/supplying plant, Supplier/Supplying Plant, Name of Vendor,
    Name of Supplier, Lieferant, Lieferant/Lieferwerk, Kreditor, Name des Lieferanten, NAME1, Proveedor,
    Proveedor/Centro suministrador, Nombre del proveedor]
  item: [MATNR, Material, Material Number, Materialnummer]
  description: [TXZ01, MAKTX, Short Text, Material Description, Kurztext, Materialkurztext, Artikelkurztext,
    Texto breve, Texto breve de material]
  category: [MATKL, Material Group, Matl Group, Warengruppe]
  document: [EBELN, Purchasing Document, Purch.Doc., Purchase Order, Einkaufsbeleg, EinkBeleg, Bestellung, MBLNR,
    Material Document, Mat. Doc., Materialbeleg, BELNR, INFNR, Purchasing Info Rec., Info Record, Infosatz,
    Documento compras, Pedido, Documento material, Einkaufsinfosatz]
  line: [EBELP, Item, PO Item, Position, Pos, ZEILE, BUZEI, Material Doc.Item, Document Item, ETENR, Schedule Line,
    Einteilung, Posición, Posición doc.mat., Materialbelegposition]
  quantity: [MENGE, Quantity, ERFMG, Qty in unit of entry, Qty in Un. of Entry, Menge in ErfassME, Cantidad,
    Ctd.en UM entrada]
  received_quantity: [WEMNG, Qty Delivered, GR Quantity, Gelieferte Menge, WE-Menge]
  ordered_quantity: [Order Quantity, PO Quantity, Bestellmenge, Scheduled Quantity, Einteilungsmenge,
    Cantidad de pedido]
  unit_price: [NETPR, Net Price, Net Order Price, Nettopreis, Bestellnettopreis, Precio neto]
  other_price: [EFFPR, Effective Price, Effektivpreis, STPRS, Standard Price, Standardpreis, VERPR, Moving Price]
  price_unit: [PEINH, Price Unit, Per, Preiseinheit, pro]
  amount: [NETWR, Net Order Value, Net Value, Bestellnettowert, Nettowert, WRBTR, Amount, Betrag]
  local_amount: [DMBTR, Amount in LC, Amt.in Loc.Cur., Amount in Local Currency, Betrag Hauswähr, Betrag Hauswährung,
    Betrag in HW, Impte.mon.local]
  document_total: [RLWRT, Total val. upon release, KTWRT, Targ.Val. (Hdr)]
  currency: [WAERS, Currency, Crcy, Währung, Währg, Moneda]
  delivery_date: [BUDAT, BUDAT_MKPF, Posting Date, Pstng Date, Buchungsdatum, Buch.dat., Fe.contabilización]
  due_date: [EINDT, Delivery Date, Deliv. Date, Lieferdatum, SLFDT, Stat.-Rel. Del. Date, Statistisches Lieferdatum,
    Fecha de entrega]
  order_date: [BEDAT, Purchase Order Date, Document Date, Doc. Date, Belegdatum, Fecha documento]
  status: [BSTYP, Purch. Doc. Category, Einkaufsbelegtyp]
  void_flag: [LOEKZ, Deletion Indicator, Löschkennzeichen, ABSKZ, Rejection Indicator, Indicador de borrado,
    Absagekennzeichen]
  return_flag: [RETPO, Returns Item, Retourenposition]
  movement: [BWART, Movement Type, MvT, Bewegungsart, BwA, BEWTP, PO History Category, Bestellentwicklungstyp, VGABE,
    Trans./event type, Clase de movimiento, Vorgangsart]
  debit_credit: [SHKZG, Debit/Credit ind, Debit/Credit Indicator, D/C, Soll/Haben-Kennz., S/H]
  unit: [MEINS, Order Unit, OUn, Bestellmengeneinheit, BME, Base Unit of Measure, BUn, Basismengeneinheit, ERFME,
    Unit of Entry, EUn, ErfassungsMngEinh, Unidad medida pedido, Unidad medida base, Un.medida de entrada, BasisME,
    ErfassME]
  min_order: [MINBM, Minimum Quantity, Minimum Order Qty, Mindestmenge]
  tier_quantity: [KSTBM, Scale Quantity, Staffelmenge]
  pack_size: [BSTRF, Rounding Value, Rundungswert]
  days: [PLIFZ, APLFZ, Planned Deliv. Time, Planlieferzeit, WEBAZ, GR processing time]
  valid_to: [DATBI, KDATE, Valid to, Validity Period End, Gültig bis, Laufzeitende]
  other: [IDNLF, Supplier Material Number, Vendor Material Number, Lieferantenmaterialnummer, EMATN, LLIEF,
    Goods Supplier, LIFRE, Invoicing Party, Prior Supplier, RESWK, Supplying Plant, BRTWR, Gross order value, EFFWR,
    Effective value, REEWR, Invoice Value, Invoice Value in FC, KTMNG, Target Quantity, BPMNG, Qty in OPUn,
    Quantity in OPUn, BPRME, Order Price Unit, OPUn, Bestellpreis-ME, UMREZ, UMREN, BPUMZ, BPUMN, Quantity Conversion,
    Qty in order unit, Quantity in SKU, Menge in Lager-ME, Stockkeeping unit, Del. Note Quantity,
    Still to be delivered (qty), Still to be delivered (value), Still to be invoiced (qty), Still to be invoiced (val.),
    noch zu liefern (Menge), noch zu liefern (Wert), noch zu berechnen (Menge), noch zu berechnen (Wert), ELIKZ,
    Delivery Completed, Endlieferung, STATU, Status, RFQ status, Item category, BLDAT, CPUDT, Entry Date, Erfassungsdatum,
    AEDAT, PRDAT, Price Date, Latest GR Date, HSWAE, Local currency, WKURS, ZBD1P, ZBD2P, Disc.percent 1,
    Disc.percent 2, No Cash Discount, Print Price, Estimated Price, Package number, BUALT, DMBUM, Cl.documento compras,
    Por entregar (valor), Por entregar (cantidad), Texto de clase de movimiento, Texto de clase-mov.,
    Movement Type Text, Bewegungsartentext, Clase de operación, Lieferantenmaterialnr, Zielmenge, Bruttobestellwert,
    Effektivwert, Rechnungswert, Rechnungssteller, Lieferscheinmenge, Mengenumrechnung, Hauswährung, Preisdatum,
    Wareneingang, Goods receipt]
keys:
  site: [WERKS, Plant, Plnt, Werk, Centro, Ce.]
values:
  live: ["F"]
  receipt: ["101", "105", "123", "162", E, WE, "1"]
  return: ["102", "106", "122", "161"]
  unrelated: ["103", "104", "124", "125", "201", "202", "221", "222", "241", "242", "261", "262", "281", "282", "301",
    "302", "303", "305", "309", "311", "312", "313", "315", "321", "322", "343", "344", "351", "352", "411", "412",
    "541", "542", "543", "544", "551", "552", "561", "562", "601", "602", "641", "642", "643", "651", "653", "701",
    "702", "711", "712", Q, RE-L, "2"]
  debit: [S]
  credit: [H]
  is_set: ["X", L, S]
