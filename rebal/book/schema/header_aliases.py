"""What brokers, fund houses and vendors call the columns of a list of securities, the likeliest header first."""

from __future__ import annotations

IDENTITY = {
    "symbol": "ticker,holding ticker,ticker symbol,stock ticker,issuer ticker,emittententicker,symbol/cusip,"
    "symbol/isin,stock symbol,security symbol,stock code,symbole,symbool/isin,simbolo,kürzel,tickersymbol,"
    "ticker dell'emittente,ticker del emisor,ticker de l'émetteur,instrument,financial instrument,barrid,axioma id,"
    "asset id",
    "isin": "isin code,code isin,codice isin,isin/wkn,wkn/isin",
    "cusip": "cusip number",
    "sedol": "",
    "identifier": "security identifier,security id,wkn,valor,ric,epic,code,id",
    "name": "description,security name,security description,investment name,holding name,security,holding,holdings,"
    "bezeichnung,wertpapier,wertpapiername,wertpapierbezeichnung,product,produkt,company,company name,investment,"
    "constituent name,asset,stock,libellé,nom,nome,nombre,naam,namn,titolo,producto,prodotto",
}
ACCOUNT = {
    "account": "account number,account no,account id,account code,client account id,acct,konto,kontonummer,depot,"
    "depotnummer,compte,cuenta,conto,rekening,account name"
}
FACE_AMOUNTS = "par value,par,face value,face amount,current face"
QUANTITY = {
    "quantity": "shares,qty,qty (quantity),units,shares held,units held,shares/par value,shares/par,share/par amount,"
    "number of shares,no. of shares,shares quantity,share quantity,current quantity,nominale,nominal,stück,stücke,"
    "stückzahl,stück/nominal,stück/nominale,stück/nom.,anzahl,menge,bestand,quantité,quantità,cantidad,títulos,"
    f"quantidade,aantal,antal,{FACE_AMOUNTS},open quantity"
}
_WEIGHT = (
    "portfolio weight,current weight,weighting,weights,gewichtung,gewicht,poids,pondération,ponderazione,peso,weging,"
    "of net assets,of fund,of funds,of portfolio,of account,of acct (% of account),of assets,of nav,anteil"
)
AMOUNTS = {
    **QUANTITY,
    "price": "last price,share price,current price,market price,close price,closing price,mark price,unit price,"
    "price per share,last,close,closing,ltp,nav,kurs,aktueller kurs,akt. kurs,schlusskurs,preis,cours,dernier cours,"
    "prix,prezzo,precio,preço,koers,slotkoers",
    "market_value": "current value,base market value,market value (base),mkt val,mkt val (market value),mkt value,"
    "market val,cur. val,total value,position value,holding value,holdings value,marktwert,kurswert,depotwert,"
    "gesamtwert,aktueller wert,valeur de marché,valorisation,valore di mercato,controvalore,valor de mercado,"
    "marktwaarde,marknadsvärde,mv",
    "weight": _WEIGHT,
    # Words that may as well mean something else: they count only where the other columns bear them out.
    "value": "wert,valeur,valore,waarde,balance",
    "amount": "betrag,montant,importo,importe",
    "position": "",
}
CLASS = {
    "asset_type": "",
    "asset_class": "security type,anlageklasse,asset category,instrument type,product type,wertpapierart,"
    "classe d'actif,classe d'actifs,clase de activo,beleggingscategorie",
}
SECURITY = {
    **IDENTITY,
    **AMOUNTS,
    **CLASS,
    "notional": "notional value,nominalwert,valeur notionnelle,valore nozionale,valor nocional,nominale waarde",
    "multiplier": "contract size,contract multiplier,mult",
    "sector": "sektor,secteur,settore,gics sector",
    "exchange": "börse,bourse",
    "maturity": "maturity date,fälligkeit",
    "coupon": "coupon rate,kupon",
    "currency": "ccy,währung,devise,valuta,divisa,currency primary",
    "date": "as of,as of date,datum,price date,position date,report date,cob date,stichtag",
}
TARGETS = "target weight,model weight,target allocation,target,zielgewicht"
TARGET = {"weight": f"{TARGETS},benchmark weight,index weight,{_WEIGHT},allocation"}
ACQUIRED = {
    "acquired": "date acquired,acquisition date,acquired date,open date,opened,purchase date,date purchased,buy date,"
    "lot date,open date time,kaufdatum,anschaffungsdatum",
}
DETAIL = {"level_of_detail": "data discriminator,row type,record type"}
AVERAGE_COSTS = "average cost basis,average cost,avg. cost,average price"
LOT = {
    **ACQUIRED,
    **DETAIL,
    "lot": "lot id,lot number,lot no,tax lot,tax lot id",
    "cost_basis": "basis,cost",
    "unit_cost": "adjusted cost per share,cost per share,cost/share,cost basis per share,cost basis/share,"
    f"basis per share,cost price,purchase price,price paid,einstandskurs,kaufkurs,{AVERAGE_COSTS}",
    "total_cost": "adjusted cost basis,adjusted cost,adjusted basis,cost basis total,total cost basis,total basis,"
    "cost total,book value,book cost,einstandswert,kaufwert,anschaffungskosten",
    "gain": "gain/loss,unrealized gain/loss,unrealized gain,total gain/loss,total gain/loss dollar,unrealized p/l",
    "date": "trade date,datum",
    "held_since": "",
    "tax_free": "",
    "rule": "",
}
SALE = {
    "date": "date sold,sold,sale date,closed date,close date,trade date",
    "loss_per_share": "",
    "gain": "gain/loss,realized gain/loss,realized gain,total gain/loss,realized p/l",
}
# Headers that mark a list of transactions, which may stand below the positions.
TRANSACTIONS = ("transaction type", "settlement date", "run date", "transaction date", "buchungstag", "net amount")
