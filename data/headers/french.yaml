name: French
sources:
  - ERPNext's French translation
  - Tryton's French translation, the modules purchase and stock
columns:
  supplier: [Fournisseur, Code fournisseur, ID fournisseur, Raison sociale, Soumissionnaire, Titulaire, Attributaire,
    Prestataire, Candidat]
  item: [Code article, Référence article, ID article, Article, Code produit, Référence produit, ID produit, Produit,
    Référence interne, Référence, Matière, Pièce]
  description: [Désignation, Désignation article, Désignation produit, Libellé, Libellé article, Libellé produit,
    Description, Intitulé]
  category: [Famille, Famille d'achat, Famille article, Catégorie, Catégorie produit, Catégorie d'achat,
    Groupe d'article, Groupe de marchandises]
  document: [Commande, Bon de commande, ID commande, Référence commande, Commande d'achat, BC, Bon de réception,
    Bon de livraison, BL, Document d'achat, Facture]
  line: [Ligne, Ligne de commande, ID ligne, Poste, ID achat]
  quantity: [Quantité, Quantité achetée, Quantité annuelle, Quantité estimée, Besoin]
  received_quantity: [Quantité reçue, Quantité livrée, Quantité réceptionnée]
  ordered_quantity: [Quantité commandée, Quantité commande]
  rejected: [Quantité rejetée, Quantité refusée, Quantité non conforme, Quantité défectueuse, Rebut]
  unit_price: [Prix unitaire, PU, P.U., PUHT, Prix d'achat, Prix d'achat unitaire, Coût unitaire, Prix par unité,
    Prix à l'unité, Prix négocié, Prix, Tarif]
  other_price: [Prix unitaire TTC, PU TTC, Prix TTC, Prix catalogue, Prix public, Prix brut, Prix de vente,
    Prix standard, Prix cible, Prix estimé, Prix de référence]
  price_unit: [Base de prix]
  amount: [Montant, Montant ligne, Total ligne, Prix total, Montant total, Coût total, Montant achat, Sous-total,
    Valeur, Total]
  local_amount: [Montant (devise de la société), Montant en devise interne]
  local_price: [Prix (devise société)]
  document_total: [Total commande, Montant commande, Montant total commande, Total facture]
  freight: [Frais de port, Frais de transport, Coût de transport, Frais de livraison, Fret]
  currency: [Devise, Code devise, Monnaie]
  delivery_date: [Date de réception, Date de réception réelle, Date de livraison réelle, Date de livraison effective,
    Date réelle, Livré le, Reçu le, Date de comptabilisation]
  due_date: [Date promise, Date de livraison promise, Date de livraison confirmée, Date de livraison prévue,
    Date de réception prévue, Date prévue, Date de livraison souhaitée, Date de livraison demandée, Date souhaitée,
    Date de besoin, Arrivée prévue, Requis pour le]
  unclear_date: [Date de livraison, Date]
  order_date: [Date de commande, Date d'achat, Commandé le]
  status: [Statut, État, Statut commande, État commande, Statut livraison, Statut réception]
  void_flag: [Annulé, Annulée, Supprimé, Bloqué, Témoin de suppression]
  active_flag: [Actif, Valide]
  return_flag: [Retour, Est un retour]
  movement: [Type de mouvement, Code mouvement, Mouvement, Type d'opération, Type de document]
  debit_credit: [Débit/Crédit, Sens]
  discount_percent: [Taux de remise, Pourcentage de remise]
  discount_amount: [Montant remise]
  discount: [Remise, Rabais]
  unit: [Unité, Unité de mesure, UdM, Unité d'achat, Unité de commande]
  unit_factor: [Facteur de conversion, Coefficient de conversion]
  capacity: [Capacité, Quantité maximale, Quantité maximum]
  min_order: [Quantité minimale, Quantité minimum, Quantité minimum de commande, Quantité minimale de commande,
    Minimum de commande]
  tier_quantity: [À partir de, Quantité à partir de, Palier, Quantité palier, Seuil de quantité]
  pack_size: [Conditionnement, Colisage, Unité d'emballage, Multiple de commande]
  days: [Délai, Délai de livraison, Délai en jours, Délai de livraison en jours, Délai d'approvisionnement,
    Délai de paiement, Retard, Jours de retard, Jours, Délai prévu, Délai réel]
  valid_to: [Valable jusqu'au, Fin de validité, Date de fin de validité, Date d'expiration]
  other: [Référence fournisseur, Code article fournisseur, Référence fabricant, Montant TTC, Total TTC,
    Quantité facturée, Quantité restante, Reste à livrer, Reliquat, Escompte, Date de facture, Date d'échéance,
    Statut paiement]
keys:
  site: [Usine, Site de livraison, Lieu de livraison, Établissement, Agence, Entrepôt, Dépôt, Magasin,
    Adresse de livraison]
  period: [Période, Trimestre, Mois, Semaine, Année, Exercice, Semestre]
  bundle: [Offre groupée, Groupement de lots]
  alternative: [Offre variante, Offre alternative]
values:
  received: [livré, livrée, reçu, reçue, réceptionné, réceptionnée, terminé, terminée, soldé, soldée, facturé, facturée,
    payé, payée]
  live: [validé, validée, approuvé, approuvée, confirmé, confirmée, actif, valide]
  open: [en cours, en attente, ouvert, ouverte, commandé, commandée, en transit, expédié, expédiée, non livré,
    non livrée, à recevoir]
  partial: [partiel, partielle, partiellement livré, partiellement livrée, partiellement reçu, partiellement reçue,
    livraison partielle]
  void: [annulé, annulée, supprimé, supprimée, refusé, refusée, rejeté, rejetée, brouillon, demande de prix, expiré,
    expirée, inactif, bloqué]
  receipt: [réception, achat, entrée]
  return: [retour, retour fournisseur, avoir]
  unrelated: [sortie, consommation, transfert, vente, inventaire]
  debit: [débit]
  credit: [crédit]
  is_set: ["oui", "vrai"]
  is_not_set: ["non", "faux"]
  estimate: [estimation, estimatif, estimation MOE, prix estimé, budget, prix cible]
  no_bid: [pas d'offre, sans offre, non chiffré, non proposé, non disponible, sur devis, sur demande, NC, néant]
filler: [de, du, des, d, la, l, en, "n", num, numéro, nom, ht, net]
other_words: [pays, ville, adresse, postal, téléphone, courriel, siret, siren, tva, taxe, ttc, poids, client, acheteur,
  entrepôt, dépôt, magasin, compte, fabricant, commentaire]
same_words: {qte: quantité, fourn: fournisseur, frs: fournisseur, cde: commande, cmd: commande, mnt: montant,
  livr: livraison, desig: désignation, fournisseurs: fournisseur, produits: produit}
