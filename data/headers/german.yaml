name: German
sources:
  - ERPNext's German translation
  - Tryton's German translation, the modules purchase and stock
columns:
  supplier: [Lieferant, Lieferantenname, Lieferantennummer, Lieferantennr, Lieferanten-Nr., Lieferanten-ID, Kreditor,
    Kreditorenname, Kreditorennummer, Kreditorennr, Eink. von Kred.-Nr., Anbieter, Bieter, Zulieferer, Auftragnehmer,
    Händler]
  item: [Artikelnummer, Artikelnr, Art.-Nr., Artikel-Code, Artikel-ID, Artikel, Materialnummer, Materialnr, Material,
    Teilenummer, Sachnummer, Produktnummer, Produkt-ID, Produkt, Teil, Ware]
  description: [Artikelbezeichnung, Artikelname, Bezeichnung, Materialbezeichnung, Produktname, Kurztext, Beschreibung,
    Artikelbeschreibung, Leistung, Leistungsbeschreibung]
  category: [Warengruppe, Artikelgruppe, Materialgruppe, Produktgruppe, Kategorie, Produktkategorie]
  document: [Bestellnummer, Bestellnr, Bestell-Nr., Bestell-ID, Bestellung, Belegnummer, Belegnr, Beleg,
    Wareneingangsnummer, Lieferscheinnummer, Lieferschein, Auftragsnummer, Rechnungsnummer, Angebotsnummer, Angebots-ID]
  line: [Position, Pos., Positionsnummer, Bestellposition, Zeile, Zeilennr, Lfd. Nr., OZ, Ordnungszahl]
  quantity: [Menge, Anzahl, Stückzahl, Stück, Bedarf, Bedarfsmenge, Jahresbedarf, Jahresmenge]
  received_quantity: [Gelieferte Menge, Liefermenge, Erhaltene Menge, Empfangene Menge, Wareneingangsmenge,
    Eingangsmenge, WE-Menge]
  ordered_quantity: [Bestellmenge, Bestellte Menge]
  rejected: [Ausschuss, Ausschussmenge, Ausschuss-Menge, Fehlerhafte Menge, Reklamierte Menge, Reklamationsmenge,
    Abgelehnte Menge]
  unit_price: [Einzelpreis, Stückpreis, Einheitspreis, Nettopreis, Einkaufspreis, EK-Preis, EK, EP, Preis pro Stück,
    Preis je Stück, Preis pro Einheit, Preis je Einheit, Angebotspreis, Bestellpreis, Staffelpreis, Stückkosten, Preis]
  other_price: [Listenpreis, Bruttopreis, Preis brutto, Einzelpreis brutto, Verkaufspreis, VK-Preis, VK, UVP,
    Standardpreis, Zielpreis, Planpreis, Schätzpreis, Vertragspreis]
  price_unit: [Preiseinheit, PE, Preisbasis, Preismenge]
  amount: [Nettobetrag, Nettowert, Positionswert, Zeilenbetrag, Gesamtpreis, GP, Betrag, Wert, Bestellwert, Warenwert,
    Einkaufswert, Einkaufsvolumen, Gesamtbetrag, Gesamtwert, Gesamtkosten, Summe, Gesamt]
  local_amount: [Betrag Hauswährung, Betrag (Unternehmenswährung), Betrag (MW)]
  local_price: [Preis Hauswährung, Preis (Unternehmenswährung)]
  document_total: [Bestellsumme, Belegsumme, Auftragssumme, Rechnungssumme, Angebotssumme, Gesamtsumme]
  freight: [Fracht, Frachtkosten, Transportkosten, Versandkosten, Lieferkosten]
  currency: [Währung, Währungscode, Whg]
  delivery_date: [Wareneingangsdatum, WE-Datum, Wareneingang, Eingangsdatum, Tatsächliches Lieferdatum, Ist-Lieferdatum,
    Ist-Liefertermin, Ist-Termin, Geliefert am, Buchungsdatum]
  due_date: [Bestätigter Liefertermin, Zugesagter Liefertermin, Zugesagtes Lieferdatum, Soll-Lieferdatum,
    Soll-Liefertermin, Soll-Termin, Geplantes Lieferdatum, Lieferdatum geplant, Geplanter Liefertermin,
    Erwartetes Lieferdatum, Wunschtermin, Wunschliefertermin, Wunschlieferdatum, Liefertermin, Benötigt bis]
  unclear_date: [Lieferdatum, Datum]
  order_date: [Bestelldatum, Bestellt am, Auftragsdatum, Einkaufsdatum, Belegdatum]
  status: [Status, Bestellstatus, Lieferstatus, Belegstatus]
  void_flag: [Storniert, Storno, Stornokennzeichen, Gelöscht, Löschkennzeichen, Gesperrt, Auslaufartikel]
  active_flag: [Aktiv, Gültig]
  return_flag: [Retoure, Ist Retoure, Rücklieferung, Rücksendung]
  movement: [Bewegungsart, Buchungsart, Vorgangsart, Belegart, Postenart]
  debit_credit: [Soll/Haben, Soll/Haben-Kennzeichen]
  discount_percent: [Rabatt Prozent, Rabattsatz, Rabattprozent]
  discount_amount: [Rabattbetrag, Zeilenrabattbetrag]
  discount: [Rabatt, Nachlass, Zeilenrabatt]
  unit: [Mengeneinheit, Einheit, ME, Maßeinheit, Bestelleinheit, Einheitencode]
  unit_factor: [Umrechnungsfaktor]
  capacity: [Kapazität, Lieferkapazität, Höchstmenge, Maximalmenge, Maximale Menge]
  min_order: [Mindestbestellmenge, Mindestmenge, Mindestabnahme, Mindestabnahmemenge, MBM]
  tier_quantity: [Staffelmenge, Ab Menge, Ab Stück, Staffel, Mengenstaffel]
  pack_size: [Verpackungseinheit, VPE, VE, Gebindegröße, Packungsgröße]
  days: [Lieferzeit, Lieferzeit Tage, Lieferfrist, Wiederbeschaffungszeit, Transportzeit, Laufzeit, Verzug, Verspätung,
    Zahlungsziel, Tage, Zahlungsziel Tage]
  valid_to: [Gültig bis, Bindefrist, Ablaufdatum]
  other: [Lieferantenartikelnummer, Lieferanten-Artikelnummer, Artikelnummer Lieferant, Herstellerartikelnummer,
    Bruttobetrag, Betrag brutto, Offene Menge, Restmenge, Berechnete Menge, Skonto, Mindestbestellwert, Rechnungsdatum,
    Fälligkeitsdatum, Zahlungsstatus, Gültig ab, Angebotsdatum, Liefertreue Prozent, Reklamationsquote Prozent,
    Mindestbestand]
keys:
  site: [Werk, Werksnummer, Standort, Empfangswerk, Empfangendes Werk, Lieferort, Anlieferort, Abladestelle,
    Niederlassung, Filiale, Betriebsstätte, Lager, Lieferadresse, Lieferanschrift, Lagerort, Lagerortcode]
  period: [Periode, Zeitraum, Quartal, Monat, Woche, Kalenderwoche, KW, Jahr, Geschäftsjahr, Halbjahr, Saison, Datum]
  bundle: [Paket, Paketangebot, Bündel, Loskombination]
  alternative: [Nebenangebot, Alternativangebot, Angebotsvariante]
values:
  received: [geliefert, vollständig geliefert, erhalten, eingegangen, abgeschlossen, erledigt, gebucht, berechnet,
    bezahlt]
  live: [freigegeben, genehmigt, bestätigt, aktiv, gültig]
  open: [offen, bestellt, ausstehend, unterwegs, in Bearbeitung, nicht geliefert, Rückstand]
  partial: [teilgeliefert, teilweise geliefert, Teillieferung, teilweise erhalten]
  void: [storniert, Storno, annulliert, abgebrochen, gelöscht, abgelehnt, Entwurf, Anfrage, Angebotsanfrage, abgelaufen,
    inaktiv, gesperrt, ungültig]
  receipt: [Wareneingang, Einkauf, Zugang]
  return: [Retoure, Rücklieferung, Rücksendung, Gutschrift]
  unrelated: [Warenausgang, Verbrauch, Entnahme, Umlagerung, Umbuchung, Verkauf, Inventur]
  debit: [Soll]
  credit: [Haben]
  is_set: ["ja", "j", "wahr"]
  is_not_set: ["nein", "falsch"]
  estimate: [Schätzung, Kostenschätzung, Kostenberechnung, Kostenanschlag, Schätzpreis, Budget, Zielpreis, Mittelpreis]
  no_bid: [kein Angebot, nicht angeboten, nicht lieferbar, k.A., entfällt, auf Anfrage]
filler: [der, des, die, das, in, nr, nummer, netto]
other_words: [land, ort, stadt, plz, straße, adresse, anschrift, telefon, ansprechpartner, steuer, steuersatz, mwst,
  ust, gewicht, kunde, werk, lager, lagerort, bestand, lagerbestand, konto, kostenstelle, einkäufer, hersteller,
  bewertung, bemerkung, kurs, wechselkurs, standort]
same_words: {bez: bezeichnung, lief: lieferant, stk: stück, stueck: stück, stueckpreis: stückpreis,
  stueckzahl: stückzahl, waehrung: währung, kapazitaet: kapazität, gueltig: gültig, anz: anzahl, proz: prozent}
