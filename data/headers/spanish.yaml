name: Spanish
sources:
  - ERPNext's Spanish translation
  - Tryton's Spanish translation, the modules purchase and stock
columns:
  supplier: [Proveedor, Código proveedor, ID proveedor, Razón social, Razón social proveedor,
    Proveedor/centro suministrador, Oferente, Licitador, Licitante, Postor, Adjudicatario, Contratista, Suplidor,
    Acreedor, RUT proveedor, RUC proveedor, NIT proveedor, CUIT proveedor]
  item: [Código artículo, ID artículo, Artículo, Código producto, ID producto, Producto, Código material, Material,
    Código insumo, Insumo, Referencia interna, Referencia, Clave, Código]
  description: [Descripción, Descripción producto, Descripción artículo, Descripción material, Texto breve,
    Denominación, Concepto, Detalle]
  category: [Categoría, Categoría producto, Familia, Rubro, Grupo de artículos, Grupo de productos]
  document: [Orden de compra, ID orden de compra, OC, ID OC, Código OC, Pedido, ID pedido, Orden, ID orden, ID compra,
    Documento de compras, Albarán, Factura, Folio, Código licitación]
  line: [Línea, ID línea, Posición, Renglón, Partida, Correlativo]
  quantity: [Cantidad, Cantidad comprada, Cantidad adjudicada, Unidades, Demanda, Cantidad licitada]
  received_quantity: [Cantidad recibida, Cantidad entregada, Unidades recibidas]
  ordered_quantity: [Cantidad pedida, Cantidad de pedido, Cantidad ordenada, Cantidad solicitada, Unidades pedidas]
  rejected: [Cantidad rechazada, Cantidad defectuosa, Unidades rechazadas, Unidades defectuosas]
  unit_price: [Precio unitario, Precio unitario sin IVA, Precio sin IVA, Precio de compra, Precio por unidad,
    Precio unidad, Costo unitario, Coste unitario, Valor unitario, Precio ofertado, Precio adjudicado, Precio,
    Monto unitario]
  other_price: [Precio con IVA, Precio unitario con IVA, Precio de lista, Precio bruto, Precio de venta, PVP,
    Precio estándar, Precio estimado, Precio de referencia, Precio objetivo]
  price_unit: [Cantidad base]
  amount: [Importe, Importe línea, Total línea, Importe sin IVA, Monto, Subtotal, Importe total, Monto total,
    Precio total, Costo total, Coste total, Valor total, Valor, Total, Monto total ítem]
  local_amount: [Importe en moneda local, Importe ML, Importe (divisa por defecto)]
  local_price: [Precio en moneda local, Precio (divisa por defecto)]
  document_total: [Total pedido, Total orden, Total OC, Monto total OC, Total factura]
  freight: [Flete, Portes, Costo de transporte, Coste de transporte, Costo de envío, Gastos de envío]
  currency: [Moneda, Divisa, Tipo de moneda]
  delivery_date: [Fecha de recepción, Fecha de entrega real, Fecha de recepción real, Fecha real, Fecha de llegada,
    Fecha de ingreso, Fecha de contabilización]
  due_date: [Fecha prometida, Fecha de entrega prometida, Fecha comprometida, Fecha de compromiso,
    Fecha de entrega pactada, Fecha prevista de entrega, Fecha prevista, Fecha de entrega estimada, Fecha estimada,
    Fecha de entrega esperada, Fecha esperada, Fecha de entrega programada, Fecha requerida, Llegada prevista,
    Requerido para]
  unclear_date: [Fecha de entrega, Fecha]
  order_date: [Fecha de pedido, Fecha de orden, Fecha de orden de compra, Fecha OC, Fecha de compra, Fecha de emisión,
    Fecha de documento]
  status: [Estado, Estatus, Estado pedido, Estado orden, Estado OC, Estado entrega, Situación, Estado licitación]
  void_flag: [Anulado, Anulada, Cancelado, Eliminado, Bloqueado, Indicador de borrado]
  active_flag: [Activo, Vigente]
  return_flag: [Devolución, Es devolución, Es un retorno]
  movement: [Tipo de movimiento, Clase de movimiento, Movimiento, Tipo de operación, Tipo de documento]
  debit_credit: [Debe/Haber, Indicador Debe/Haber]
  discount_percent: [Porcentaje de descuento]
  discount_amount: [Importe descuento, Monto descuento, Total descuentos]
  discount: [Descuento, Bonificación]
  unit: [Unidad de medida, Unidad, UdM, UM, Unidad de compra]
  unit_factor: [Factor de conversión]
  capacity: [Capacidad, Cantidad máxima]
  min_order: [Cantidad mínima, Cantidad mínima de pedido, Cantidad mínima de la orden, Pedido mínimo, Compra mínima]
  tier_quantity: [Cantidad desde, A partir de, Escala, Tramo]
  pack_size: [Unidades por caja, Unidad de embalaje, Múltiplo de pedido]
  days: [Plazo de entrega, Tiempo de entrega, Días de entrega, Plazo de entrega en días, Días de retraso,
    Días de crédito, Plazo de pago, Plazo, Días]
  valid_to: [Válido hasta, Válida hasta, Vigente hasta, Fin de vigencia]
  other: [Referencia proveedor, Código artículo proveedor, Código producto proveedor, Número de pieza del proveedor,
    Importe con IVA, Total con IVA, Cantidad facturada, Cantidad pendiente, Fecha de factura, Fecha de vencimiento,
    Fecha de pago, Estado de pago, Tipo de cambio, Monto estimado]
keys:
  site: [Planta, Centro, Sede, Fábrica, Lugar de entrega, Punto de entrega, Destino, Sucursal, Ubicación, Almacén, Bodega,
    Dirección de entrega]
  period: [Periodo, Mes, Semana, Año, Ejercicio, Temporada, Fecha]
  bundle: [Paquete, Oferta integradora, Oferta combinada]
  alternative: [Alternativa, Oferta alternativa, Opción]
values:
  currency: [peso, pesos, dólar, dólares, soles]
  received: [surtido, entregado, entregada, recibido, recibida, completado, completada, finalizado, finalizada,
    recepción conforme, facturado, facturada, pagado, pagada]
  live: [aprobado, aprobada, confirmado, confirmada, aceptado, aceptada, autorizado, autorizada, activo, activa,
    vigente, adjudicado, adjudicada]
  open: [pendiente, abierto, abierta, en proceso, en tránsito, en camino, enviado, enviada, emitida, por recibir]
  partial: [parcial, recibido parcial, recibida parcial, parcialmente recibido, parcialmente recibida, entrega parcial]
  void: [anulado, anulada, cancelado, cancelada, eliminado, eliminada, rechazado, rechazada, borrador,
    solicitud de presupuesto, vencido, caducado, inactivo, inactiva, desierta, revocada]
  receipt: [recepción, compra, entrada, ingreso]
  return: [devolución, devolución a proveedor, nota de crédito, abono]
  unrelated: [salida, consumo, traslado, traspaso, transferencia, venta, ajuste]
  debit: [debe]
  credit: [haber]
  is_set: ["sí", "verdadero"]
  is_not_set: ["no", "falso"]
  estimate: [estimado, estimación, presupuesto base, presupuesto oficial, precio de referencia, valor referencial]
  no_bid: [no cotiza, no cotizó, no oferta, sin oferta, sin cotización, no disponible, N/C, S/C]
filler: [de, del, la, el, en, "n", nro, num, número, nombre, neto]
other_words: [país, ciudad, provincia, región, comuna, dirección, domicilio, teléfono, correo, iva, igv, impuesto,
  impuestos, peso, cliente, comprador, almacén, bodega, cuenta, fabricante, existencias, calificación, observaciones]
same_words: {cant: cantidad, ctd: cantidad, cod: código, prov: proveedor, dto: descuento, dcto: descuento,
  descto: descuento, fec: fecha, unid: unidad, porc: porcentaje, proveedores: proveedor}
